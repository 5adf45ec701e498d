"""The papers' studies. Each module's `reproduce` gives our figures beside the published ones."""

from typing import NamedTuple

import pandas as pd


class Exhibit(NamedTuple):
    title: str
    table: pd.DataFrame
    remark: str = ""
