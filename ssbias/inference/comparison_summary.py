"""The content of `compare.json`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ssbias.inference.effects import Effect
from ssbias.inference.outcomes import Outcome

if TYPE_CHECKING:
    from ssbias.inference.comparison import Comparison


def summary_of_comparison(
    comparison: "Comparison", outcomes: Mapping[str, Outcome], effects: Iterable[Effect]
) -> dict[str, Any]:
    model, ramp, draws = comparison.model, comparison.ramp, comparison.draws
    methods: dict[str, dict[str, Any]] = {}
    for method, (converged, problems, estimates) in outcomes.items():
        methods[method] = {"converged": converged, "problems": problems}
        for name, values in estimates.items():
            methods[method] |= {f"{name}": values[0].to_numpy(), f"{name}_interval": values[1:].to_numpy()}
    methods |= {method: {"converged": None, "problems": [reason]} for method, reason in comparison.left_out.items()}
    methods["ramp"]["b"] = ramp.b.where(ramp.converged).to_numpy()
    checks = {} if draws is None else draws.attrs
    methods["mcmc"] |= {name: checks.get(name) for name in ("max_rhat", "min_ess_bulk", "divergences")}
    stocks = [{"name": name} | own.summary() for name, own in comparison.stocks.items()]
    return {
        "model": model.name,
        "converged": comparison.converged,
        "answer": comparison.answer,
        "effects": [effect._asdict() for effect in effects],
        "prior_conflicts": [conflict._asdict() for conflict in comparison.prior_conflicts],
        "years": model.stock.years,
        "laplace": methods["laplace_on" if model.options.bias_correction.process else "laplace_off"],
        **methods,
        "left_out": comparison.left_out,
        "rules": comparison.rules.to_dict(orient="index"),
        "rules_left_out": comparison.rules_left_out,
        "truth": comparison.truth,
    } | ({"stocks": stocks} if stocks else {})
