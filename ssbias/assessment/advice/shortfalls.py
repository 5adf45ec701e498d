"""Targets that were not met, or can hardly have been meant, in words."""

from collections.abc import Sequence

import xarray as xr

from ssbias.assessment.advice.paths import MAX_F, WEIGHTS
from ssbias.assessment.advice.targets import Aim
from ssbias.assessment.finding import short
from ssbias.data.spans import spans


def shortfalls(aims: Sequence[Aim], plug_in: xr.Dataset, paths: xr.Dataset | None = None) -> list[str]:
    sentences, years = [], plug_in["year"].to_numpy()
    if len(missed := (~plug_in["met"].to_numpy()).nonzero()[0]):
        sentences.append(_why(aims[missed[0]], plug_in.isel(year=missed[0])))
        if len(missed) > 1:
            sentences[0] += f" The target is also missed in {spans(years[missed[1:]])}."
    if len(beyond := (plug_in["full_f"].to_numpy() > 1.001 * MAX_F).nonzero()[0]):
        f, year, title = float(plug_in["full_f"][beyond[0]]), years[beyond[0]], aims[beyond[0]].title
        sentences.append(f"{title} is an F of {short(f)} in {year}. Targets are rates and multiples, not percentages.")
    if paths is not None and (shares := 1 - paths["met"].mean("path").to_numpy()).any():
        aim = aims[worst := shares.argmax()]
        what = (
            f"The catch falls short at F = {MAX_F:g}" if _is_plain_catch(aim) else f"The target ({aim.title}) is missed"
        )
        sentences.append(f"{what} in up to {shares[worst]:.1%} of paths, in {years[worst]}.")
    return sentences


def _is_plain_catch(aim: Aim) -> bool:
    return aim.measure in WEIGHTS and len(aim.rule.ssb) == 1 and not aim.own


def _why(aim: Aim, got: xr.Dataset) -> str:
    year, f = int(got["year"]), float(got["full_f"])
    if _is_plain_catch(aim):
        return (
            f"{'A catch' if aim.measure == 'catch' else 'Landings'} of {short(aim.rule.value[0])} cannot be taken in "
            f"{year}: F is capped at {MAX_F:g}, which takes {short(float(got[aim.measure]))} on the plug-in path."
        )
    if aim.next_ssb and not f:
        return f"Even with no fishing in {year}, SSB in {year + 1} stays below {short(aim.next_ssb)}."
    if aim.next_ssb and not aim.own and not aim.measure:
        return f"F is capped at {MAX_F:g} in {year}, which leaves SSB in {year + 1} above {short(aim.next_ssb)}."
    catches = " + ".join(map(short, got.get("catch_by_fleet", got["catch"]).to_numpy().ravel()))
    return f"The target of {year} ({aim.title}) cannot be met. The plug-in path takes {catches} at an F of {short(f)}."
