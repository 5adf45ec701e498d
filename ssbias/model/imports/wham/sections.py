"""Arranging what holds for each stock and region so that a model file says each thing once."""

from collections.abc import Iterable

from ssbias.model.imports.wham.translation import Table, Translation


def arrange(into: Translation) -> None:
    """What all have in common goes at the top, where `--set` reaches it."""
    saved, where = into.saved, into.saved.flags("NAA_where")
    for stock, own in into.by_stock.items():
        regions = {at: into.by_region.setdefault((stock, at), {}) for at in into.reachable[stock].nonzero()[0].tolist()}
        _hoist(regions.values(), own)
        for at, table in regions.items() if saved.size["other"] else ():
            table["ages"] = into.ages[where[stock, at]].tolist()
            own.setdefault("regions", {})[f"region {at + 1}"] = table
    _hoist(into.by_stock.values(), into.content)
    if stocks := {f"stock {stock + 1}": own for stock, own in into.by_stock.items() if own}:
        into.content["stocks"] = stocks
    compositions = into.content["composition"]
    if isinstance(name := compositions["fleets"], str) and name == compositions["indices"]:
        into.content["composition"] = {"likelihood": name}


def _hoist(parts: Iterable[Table], whole: Table) -> None:
    parts = list(parts)
    for section in ("numbers", "recruitment", "mortality"):
        tables = [part.pop(section, {}) for part in parts]
        common = {key: value for key, value in tables[0].items() if all(own.get(key) == value for own in tables)}
        if not all(own.get("random") == tables[0].get("random") for own in tables):
            common.pop("correlation", None)  # it may not suit the default of `random`
        if common:
            whole.setdefault(section, {}).update(common)
        for part, own in zip(parts, tables, strict=True):
            if rest := {key: value for key, value in own.items() if key not in common}:
                part[section] = rest
