import shutil

import pytest

from tests.compatibility.results import RELEASED


@pytest.fixture
def released(tmp_path):
    """A copy of what version 0.1.0 wrote. The originals are never written again: a new release gets a new folder."""
    return shutil.copytree(RELEASED, tmp_path / "released")
