"""Each scenario lies in the folder of its expected verdict."""

from pathlib import Path

import pytest

import nrisac
from nrisac.testing import assert_coexists
from tests.helpers import link

HERE = Path(__file__).parent
each = pytest.mark.parametrize


@each("path", sorted(HERE.glob("coexists/*.yaml")), ids=lambda path: path.stem)
def test_coexists(path):
    assert len(assert_coexists(path, workers=1).coexistence) == 2


@each("path", sorted(HERE.glob("interferes/*.yaml")), ids=lambda path: path.stem)
def test_negative_controls_fail_with_the_table(path):
    with pytest.raises(AssertionError, match=r"(?s)data interfere for.*leakage, dB.*interferes"):
        assert_coexists(path, workers=1)


@each(("name", "advice"), [("dead_user", "fails even alone"), ("dead_radar", "than guessing")])
def test_a_link_that_fails_alone_never_coexists(name, advice):
    with pytest.raises(AssertionError, match=f"(?s)not established.*{advice}"):
        assert_coexists(HERE / f"inconclusive/{name}.yaml", workers=1)


def test_the_suite_is_found():
    assert len(list(HERE.glob("*/*.yaml"))) >= 10


def test_one_side_cannot_pass():
    with pytest.raises(nrisac.ScenarioError, match="needs both"):
        assert_coexists(link())
