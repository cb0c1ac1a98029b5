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


@pytest.fixture(autouse=True)
def unrendered(request, monkeypatch):
    """A report's figures are drawn everywhere, but rendering them is slow and is left to few."""
    if request.path.parent.name != "report" and "rendered" not in request.keywords:
        monkeypatch.setattr("nrisac.report.build.save_figure", lambda *_: b"")
