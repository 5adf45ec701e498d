import numpy as np
import pytest

import ssbias
from ssbias.data.stock import SelectivityBlock, Series, Stock


def local_cluster(workers):
    """A real dask cluster that listens on loopback only."""
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="session")
def cluster():
    with local_cluster(workers=1) as local:
        yield local


@pytest.fixture(scope="session")
def stock():
    """Twenty years and four ages, simulated here with survival noise. One small model serves nearly every test."""
    random = np.random.default_rng(0)
    years, ages = 20, np.arange(1, 5)
    ones = np.ones((years, len(ages)))
    weight, fleet, survey = ones * ages, 1 / (1 + np.exp(-(ages - 2) / 0.6)), 1 / (1 + np.exp(-(ages - 2.5) / 0.7))
    fishing = np.linspace(0.2, 0.8, years)[:, None] * fleet
    total = fishing + 0.3
    numbers = ones * 1000 * np.exp(-0.4 * (ages - 1))
    for year in range(1, years):
        alive = numbers[year - 1] * np.exp(-total[year - 1])
        numbers[year] = [1000, *alive[:-2], alive[-2:].sum()] * random.lognormal(0, [0.7, 0.35, 0.35, 0.35])

    def series(block, at_age, cv, timing):
        return Series(
            name=f"series {block}",
            total=at_age.sum(axis=1) * random.lognormal(0, cv, years),
            cv=np.full(years, cv),
            composition=np.array([random.dirichlet(100 * row / row.sum()) for row in at_age]),
            sample_size=np.full(years, 60.0),
            weight=weight,
            block=np.full(years, block),
            covered=np.full(len(ages), True),
            total_in_weight=False,
            composition_in_weight=False,
            timing=timing,
        )

    return Stock(
        name="small",
        first_year=2001,
        first_age=1,
        natural_mortality=0.3 * ones,
        maturity=ones * [0, 0.5, 1, 1],
        spawning_weight=weight,
        spawning_fraction=np.zeros(years),
        fbar_ages=(3, 4),
        fleets=(series(0, numbers * fishing / total * -np.expm1(-total), 0.05, None),),
        indices=(series(1, 0.2 * survey * numbers, 0.15, 0.0),),
        selectivity=(SelectivityBlock("logistic", (2.0, 0.6), (1, 2)), SelectivityBlock("logistic", (2.5, 0.7))),
    )


@pytest.fixture(scope="session")
def fit(stock):
    # So few ages cannot tell sampling error from survival noise, so the first is given.
    known = {"composition_phi": {"start": 100, "fixed": True}}
    return ssbias.fit(stock, {"composition.likelihood": "dirichlet-miss0", "parameters": known})


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("experiment")


@pytest.fixture(scope="session")
def result(fit, folder):
    """The default design, run in this process and saved in `folder`."""
    return ssbias.experiment(fit, replicates=6, seed=3, workers=1, out=folder)
