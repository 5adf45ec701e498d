"""Every setting of a SAM configuration: those that we honour, and for each other the value at which it does nothing."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ssbias.errors import InputError

Setting = np.ndarray  # numbers with NaN for NA, or words


class Unbuilt(NamedTuple):
    what: str  # that it switches on
    neutral: float | str | None = None  # None for a key, which couples nothing while it is negative or NA


HONOURED = (
    *("minAge", "maxAge", "maxAgePlusGroup", "fbarRange"),
    *("keyLogFsta", "keyVarF", "corFlag"),
    *("keyVarLogN", "logNMeanAssumption", "stockRecruitmentModelCode", "constRecBreaks"),
    *("keyLogFpar", "keyQpow", "keyBiomassTreat", "noScaledYears", "keyScaledYears", "keyParScaledYA"),
    *("keyVarObs", "obsCorStruct", "keyCorObs", "fixVarToWeight", "predVarObsLink", "keyXtraSd"),
)
_LATER = ("logNMeanAssumption", "constRecBreaks", "predVarObsLink", "keyXtraSd")  # which old files lack
# These act only in SAM's simulations and reports, or through a setting that is refused.
IDLE = (
    *("simFlag", "simKeepRec", "resFlag", "hockeyStickCurve", "seasonFirstYear", "seasonFixedEffect"),
    *("keyStockWeightMean", "keyStockWeightObsVar", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    *("keyMatureMean", "keyMatureObsVar", "keyMortalityMean", "keyMortalityObsVar", "mortalityModelMeanStructure"),
)
UNBUILT = {
    "stockWeightModel": Unbuilt("a process model of stock weights", 0),
    "catchWeightModel": Unbuilt("a process model of catch weights", 0),
    "matureModel": Unbuilt("a process model of maturity", 0),
    "mortalityModel": Unbuilt("a process model of natural mortality", 0),
    "keyMortalityCovariate": Unbuilt("covariates of natural mortality"),
    "keyScaleMModel": Unbuilt("a scaling of natural mortality", 0),
    "obsLikelihoodFlag": Unbuilt("an additive logistic-normal likelihood", "LN"),
    "fracMixF": Unbuilt("heavy-tailed steps in F", 0),
    "fracMixN": Unbuilt("heavy-tailed deviations in numbers", 0),
    "fracMixObs": Unbuilt("heavy-tailed observation errors", 0),
    "keyVarLogP": Unbuilt("surveys of a stock's components"),
    "initState": Unbuilt("a density for the first year", 0),
    "logNMeanCorrection": Unbuilt("the earlier form of logNMeanAssumption", 0),
    "recruitmentAutocorrelation": Unbuilt("autocorrelation about the stock-recruit curve", 0),
    "recVarScaleDegree": Unbuilt("a recruitment variance that depends on SSB", 0),
    "fecundityScaling": Unbuilt("fecundity that is not in proportion to weight", 1),
    "keyLogFmu": Unbuilt("a mean to which F returns"),
    "keyLogFrho": Unbuilt("a mean to which F returns"),
    **{
        f"keyLogFbound{kind}_{part}": Unbuilt("bounds on F")
        for kind in ("", "TAC")
        for part in ("kappa", "alpha", "tau")
    },
    "keyLogFseason": Unbuilt("seasons of fishing"),
    "isFishingSeason": Unbuilt("seasons of fishing", 1),
    "seasonTimes": Unbuilt("seasons of fishing", "0 1"),
}


def refuse_unbuilt(settings: Mapping[str, Setting], source: str) -> list[str]:
    """All are named together. Returns notes on the unknown settings that seem to be switched off."""
    unknown = [name for name in settings if name not in (*HONOURED, *IDLE, *UNBUILT)]
    faults = list(_switched_on(settings))
    faults += [
        f"{name} is {_shown(settings[name])}, and ssbias does not know this setting."
        for name in unknown
        if not _seems_off(name, settings[name])
    ]
    if faults:
        raise InputError(f"{source}: " + "\n  ".join(faults))
    return [f"These settings are unknown, and are taken to be switched off: {', '.join(unknown)}."] if unknown else []


def left_to_defaults(settings: Mapping[str, Setting], source: str) -> list[str]:
    """A file that was cut short, or has a name misspelt, would otherwise pass for another model."""
    if not (lacking := [name for name in HONOURED if name not in (*settings, *_LATER)]):
        return []
    return [f"{source} does not set {', '.join(lacking)}. SAM's defaults stand in, as they do in loadConf."]


def _switched_on(settings: Mapping[str, Setting]) -> Iterator[str]:
    for name, (what, neutral) in UNBUILT.items():
        if name in settings and not _is_neutral(settings[name], neutral):
            yield f"{name} is {_shown(settings[name])}, which asks for {what}. ssbias has none."


def _seems_off(name: str, setting: Setting) -> bool:
    """SAM switches a key off with -1 or NA, and anything else with those or 0."""
    if setting.dtype.kind != "f":
        return not setting.size
    return bool((np.isnan(setting) | (setting == -1)).all() or (not name.startswith("key") and not setting.any()))


def _is_neutral(setting: Setting, neutral: float | str | None) -> bool:
    if isinstance(neutral, str):
        return _shown(setting) == neutral or bool(np.isin(setting.astype(str), [neutral, "NA", "nan"]).all())
    if setting.dtype.kind != "f":
        return not setting.size
    return not (setting >= 0).any() if neutral is None else bool((setting == neutral).all())


def _shown(setting: Setting) -> str:
    words = [f"{each:g}".replace("nan", "NA") if isinstance(each, float) else each for each in setting.ravel().tolist()]
    return " ".join(word[:20] for word in words[:12]) + " …" * (len(words) > 12)
