import hypothesis
import numpy as np
import pytest

from nrisac.plugins import registry

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def own_registry(monkeypatch):
    for role in registry._entries:
        registry.built_in_names(role)
    monkeypatch.setattr(
        registry, "_entries", {role: dict(own) for role, own in registry._entries.items()}
    )


@pytest.fixture(scope="session")
def phy():
    from nrisac.sionna_bridge import runtime

    return runtime.load()[1]
