import pytest

import ssbias
from tests.stocks import dirichlet_stock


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
    """One small model serves nearly every test."""
    return dirichlet_stock()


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
