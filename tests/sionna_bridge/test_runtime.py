import os

import numpy as np
import pytest

import nrisac
from nrisac.sionna_bridge import code_cache, runtime
from nrisac.sionna_bridge.channels import draw_paths
from tests.helpers import cli, link


def test_draws_depend_on_the_seed_and_leave_the_callers_generator_alone(phy):
    phy.config.seed = 3
    expected = phy.config.tf_rng.normal([4]).numpy()
    phy.config.seed = 3
    first, again, other = (
        draw_paths("CDL-A", 1, "downlink", 2, 1, 1.0, seed)[0] for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.allclose(first, other)
    assert np.array_equal(phy.config.tf_rng.normal([4]), expected)


def test_compiled_decoders_are_kept_and_only_a_damaged_file_is_removed(tmp_path):
    nrisac.save_scenario(link(2, top={"decoder": "sionna"}, num_prb=1), tmp_path / "case.yaml")
    environment = os.environ | {"NRISAC_CACHE_DIR": str(tmp_path / "cache")}
    assert cli("run", "case.yaml", cwd=tmp_path, env=environment).returncode == 0
    largest = max(tmp_path.glob("cache/*/*.pb"), key=os.path.getsize)
    largest.write_bytes(largest.read_bytes()[:999])
    done = cli("run", "case.yaml", "--out", "again", cwd=tmp_path, env=environment)
    assert done.returncode == 2 and "repeat the command" in done.stderr and not largest.exists()
    assert list(tmp_path.glob("cache/*/*.pb"))


def test_a_failure_that_is_not_the_caches_leaves_it_alone(phy, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("NRISAC_CACHE_DIR", str(tmp_path))
    (folder := code_cache.cache_folder()).mkdir()
    (whole := folder / "whole.pb").write_bytes(b"\x0a\x01x")
    with runtime.compiling(tf := runtime.load()[0]):
        os.write(2, b"a remark of native code")
    assert "remark" not in capfd.readouterr().err
    with pytest.raises(nrisac.RunError, match="out of memory"), runtime.compiling(tf):
        raise tf.errors.ResourceExhaustedError(None, None, "out of memory")
    assert whole.exists()
