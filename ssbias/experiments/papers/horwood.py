"""Horwood, "Bias and variance in Allen's recruitment rate method"."""

import numpy as np
import pandas as pd

from ssbias.experiments.papers import Exhibit
from ssbias.experiments.papers.horwood_population import AGES, StablePopulation, ageing_matrix, linear_selection
from ssbias.variability.allen import allen_rates, horwood_variance, net_rate, rate, variance

_TABLE_1 = {  # r and the net rate, by assumed full age
    10: (0.095, 0.046),
    9: (0.086, 0.037),
    8: (0.077, 0.028),
    7: (0.068, 0.022),
    5: (0.051, 0.002),
    3: (0.032, -0.016),
}
_TABLE_3 = {  # r2, r3 and the mean net rate, by the second year's full age
    6: (0.367, -0.301, -0.015),
    7: (0.311, -0.194, 0.009),
    8: (0.247, -0.093, 0.028),
    9: (0.176, 0.004, 0.041),
    10: (0.095, 0.095, 0.046),
    11: (0.004, 0.181, 0.043),
    12: (-0.099, 0.260, 0.031),
    13: (-0.213, 0.332, 0.010),
    14: (-0.340, 0.397, -0.020),
}
_USUAL = linear_selection(10)


def reproduce(replicates: int = 20_000, seed: int = 1) -> list[Exhibit]:
    return [
        Exhibit(
            "Table 1: the first fully recruited age is 10, but is taken to be lower",
            table_1(),
            "The paper's net rate of 0.022 at age 7 does not follow from its own r of 0.068.",
        ),
        Exhibit(
            "Table 3: selection moves in the second year, and moves back in the third",
            table_3(),
            "The paper's mean net rates are up to 0.001 off its own r2 and r3.",
        ),
        Exhibit("Ageing error; the true rate is 0.095", ageing_errors(), "Raising the full age removes the bias."),
        Exhibit(
            "Variance formulas over the simulated variance",
            variances(replicates, seed),
            "The paper's ratios for equation 8 rest on 50 replicates, which leave a variance uncertain by 20%. "
            "It treats adult survival as known, and strays further than the delta method, which we report as se.",
        ),
    ]


def table_1() -> pd.DataFrame:
    population = StablePopulation([linear_selection(10, span=10)] * 2)
    first, second = population.catch()
    rows = []
    for k, (paper, paper_net) in _TABLE_1.items():
        ours = rate(first, second, k)
        rows.append((k, float(ours), paper, float(net_rate(ours, population.mortality)), paper_net))
    return pd.DataFrame(rows, columns=["full age", "r", "r paper", "net", "net paper"])


def table_3() -> pd.DataFrame:
    rows = []
    for moved, (paper_2, paper_3, paper_net) in _TABLE_3.items():
        population = StablePopulation([_USUAL, linear_selection(moved), _USUAL])
        catch = pd.DataFrame(population.catch(), pd.Index([1, 2, 3], name="year"), AGES)
        result = allen_rates(catch, max(10, moved), population.mortality, sample_size=population.catch()[0].sum())
        (second, third), net = result.by_year["rate"], result.by_year["net_rate"].mean()
        rows.append((moved, second, paper_2, third, paper_3, net, paper_net, "yes" if result.warnings else "no"))
    columns = ["full age in year 2", "r2", "r2 paper", "r3", "r3 paper", "mean net", "mean net paper", "warned"]
    return pd.DataFrame(rows, columns=columns)


def ageing_errors() -> pd.DataFrame:
    catch, rows = StablePopulation([_USUAL] * 2).catch(), {}
    for name, chances in {"none": (0, 0), "all a year too old": (0, 1), "20% a year out each way": (0.2, 0.2)}.items():
        first, second = catch @ ageing_matrix(*chances).T
        rows[name] = {f"full age {k}": float(rate(first, second, k)) for k in (10, 11, 12)}
    return pd.DataFrame(rows).T.rename_axis("error")


def variances(replicates: int, seed: int) -> pd.DataFrame:
    rows = []
    for k, later_fishing, paper in ((10, 0.05, 0.96), (12, 0.05, 0.70), (10, 0.1, np.nan), (10, 0.003, np.nan)):
        population = StablePopulation([_USUAL] * 2, fishing=[0.05, later_fishing])
        (first, second), sampled = population.catch(), population.sample(replicates, seed)
        rates = rate(sampled[:, 0], sampled[:, 1], k)
        ratios = [float(formula(first, second, k) / rates.var(ddof=1)) for formula in (variance, horwood_variance)]
        error = np.std((rates - rates.mean()) ** 2) / rates.var() / np.sqrt(replicates)
        rows.append((k, round(second.sum()), rates.mean(), rates.std(ddof=1) / rates.mean(), *ratios, error, paper))
    names = ["full age", "second catch", "mean r", "CV", "delta method", "equation 8", "± Monte Carlo", "paper"]
    return pd.DataFrame(rows, columns=names)
