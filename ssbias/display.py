"""How a result shows itself: `.plot()`, and in a notebook its verdict, tables and first figure.

Results lie above `report/` in the layers, and Matplotlib is slow to import. So their figures are found here, by name,
when they are first wanted.
"""

import html
import pkgutil
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ssbias.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ssbias.report.picture import Pictures

# For each class, the function in `report/` that gives its pictures by name. The first is the default.
PICTURES = {
    "AdviceComparison": "scenarios:method_pictures",
    "AicTable": "fits:aic_pictures",
    "AllenRates": "variability:allen_pictures",
    "Assessment": "assessment_page:assessment_pictures",
    "CatchScenarios": "scenarios:scenario_pictures",
    "Comparison": "comparison:comparison_pictures",
    "Evaluation": "closed_loop:evaluation_pictures",
    "Experiment": "experiment:experiment_pictures",
    "Fit": "fit_pictures:fit_pictures",
    "FittedRamp": "variability:fitted_ramp_pictures",
    "Hindcast": "hindcast:hindcast_pictures",
    "History": "variability:history_pictures",
    "IcesPoints": "scenarios:ices_pictures",
    "Jitter": "diagnostics:jitter_pictures",
    "LaplaceCheck": "diagnostics:laplace_pictures",
    "Match": "variability:match_pictures",
    "Model": "stock:model_pictures",
    "Posterior": "posterior:posterior_pictures",
    "Profile": "diagnostics:profile_pictures",
    "Projection": "projection:projection_pictures",
    "Ramp": "variability:ramp_pictures",
    "RampFit": "fit_pictures:ramp_fit_pictures",
    "ReferencePoints": "advice:reference_pictures",
    "Residuals": "residuals:residual_pictures",
    "Retrospective": "diagnostics:retrospective_pictures",
    "SelfTest": "diagnostics:self_test_pictures",
    "Sensitivity": "fits:sensitivity_pictures",
    "SigmaAnswer": "variability:sigma_pictures",
    "Simulation": "simulation:simulation_pictures",
    "Simulator": "variability:simulator_pictures",
    "SpreadScores": "variability:spread_pictures",
    "Stock": "stock:stock_pictures",
    "Tuned": "variability:tuning_pictures",
    "YearlyRamp": "variability:ramp_pictures",
}
FAILURE = "failure"  # the only picture of a result that has no estimates
_AS_TEXT = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'  # Jupyter would set `input$data$x` as mathematics
_MARKS = {True: ("#009E73", "✓ "), False: ("#D55E00", "✗ "), None: ("#0072B2", "")}


class Verdict(NamedTuple):
    text: str
    passed: bool | None = None  # None if it is no check, or an inconclusive one


class Card(NamedTuple):
    """What a notebook shows above the figure."""

    verdicts: Sequence[Verdict]
    problems: Sequence[str] = ()
    tables: Sequence[str] = ()  # from `as_html`

    def html(self) -> str:
        verdicts = "".join(
            f'<p style="border-left: 4px solid {colour}; padding-left: .6em; margin: .4em 0; white-space: pre-wrap">'
            f"{mark}{html.escape(text)}</p>"
            for text, passed in self.verdicts
            for colour, mark in [_MARKS[passed]]
        )
        problems = "".join(f"<li>{html.escape(problem)}</li>" for problem in self.problems)
        return "".join([verdicts, f"<ul>{problems}</ul>" if problems else "", *self.tables])


class Displayed:
    """A result that is listed in `PICTURES`."""

    def plot(self, figure: str | None = None) -> "Figure":
        """Draw the main figure, or another by name. A result that failed draws its reasons, and no estimates.

        Args:
            figure: one of the names in `figures`.

        Returns:
            A Matplotlib figure, which a notebook shows once. In a script, `savefig` or `show` it.

        Example:
            >>> ssbias.read("example").plot("biology").savefig("biology.png")
        """
        pictures = pictures_of(self)
        if not pictures:
            raise InputError(f"This {type(self).__name__} has nothing to draw.")
        if figure is None or FAILURE in pictures:
            return next(iter(pictures.values())).draw()
        if not (isinstance(figure, str) and figure in pictures):
            raise InputError(f"There is no figure {figure!r} here. {suggestion(str(figure), pictures)}")
        return pictures[figure].draw()

    @property
    def figures(self) -> list[str]:
        """The names that `plot` takes."""
        return list(pictures_of(self))

    def _card(self) -> Card:
        return Card([Verdict(repr(self))])

    def _repr_html_(self) -> str:
        pictures = {name: picture for name, picture in pictures_of(self).items() if name != FAILURE}
        if not pictures:
            return _AS_TEXT.format(self._card().html())
        (_, first), *others = pictures.items()
        caption = html.escape(first.caption)
        images = (
            f'<img alt="{caption}" src="data:image/png;base64,{png}" style="max-width: 100%">' for png in first.pngs
        )
        more = f" <code>.plot(name)</code> also draws: {html.escape(', '.join(dict(others)))}." if others else ""
        below = f'<p style="font-size: smaller">{caption}{more}</p>'
        return _AS_TEXT.format("".join([self._card().html(), *images, below]))


def pictures_of(result: object) -> "Pictures":
    homes = (PICTURES[kind.__name__] for kind in type(result).__mro__ if kind.__name__ in PICTURES)
    return pkgutil.resolve_name(f"ssbias.report.{home}")(result) if (home := next(homes, None)) else {}


def as_html(table: "pd.DataFrame", number: Callable[[float], str] = "{:.4g}".format) -> str:
    return table.to_html(float_format=number, na_rep="", max_rows=60, sparsify=True) if len(table) else ""
