"""The keys of result files, for the tests that write such files anyway."""

import json
from pathlib import Path

RELEASED = Path(__file__).with_name("0.1.0")


def lost_keys(path):
    """Those that the released file of the same name has, and this one lacks."""

    def keys(table, prefix=""):
        inner = (keys(value, f"{prefix}{key}.") for key, value in table.items() if isinstance(value, dict))
        return {prefix + key for key in table}.union(*inner)

    then, now = (keys(json.loads(file.read_text("utf-8"))) for file in (RELEASED / path.name, path))
    return {key for key in then - now if not key.startswith(("laplace_check.shift.", "laplace_check.monte_carlo_se."))}
