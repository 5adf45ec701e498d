import pytest

from ssbias.model.components.registry import Registry


@pytest.fixture(autouse=True, scope="module")
def _registries_restored():
    before = {kind: dict(registry) for kind, registry in Registry.of_kind.items()}
    yield
    for kind, registry in Registry.of_kind.items():
        registry.clear()
        registry.update(before[kind])
