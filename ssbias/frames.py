"""Results that are pandas objects. All of pandas works on them, and what is derived from them is plain again."""

from typing import Any

import pandas as pd

from ssbias.display import Displayed


class _Plot(pd.plotting.PlotAccessor):
    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        is_ours = not kwargs and all(isinstance(name, str) and name in self.result.figures for name in args)
        return Displayed.plot(self.result, *args) if is_ours else super().__call__(*args, **kwargs)


class PandasResult(Displayed):
    """Put it before `pd.DataFrame` or `pd.Series` in the bases."""

    @property
    def plot(self) -> _Plot:  # type: ignore[override]
        """`plot()` gives the result's own figure. With pandas's arguments, or as in `plot.bar()`, it is pandas's."""
        return _Plot(self)
