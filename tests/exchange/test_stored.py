"""Files that a released version wrote."""

import h5py
import numpy as np
import pytest

import nrisac
from tests.helpers import ROOT

DATA = ROOT / "tests/data"


def test_a_stored_export_still_processes():
    (found,) = nrisac.process(DATA / "sigmf1/station_rx.sigmf-meta").detections.itertuples()
    assert (found.range_m, found.velocity_mps) == pytest.approx((209.47, 79.68), abs=0.05)
    assert found.snr_db == pytest.approx(33.8, abs=0.3)


def test_a_stored_data_set_has_the_layout_of_a_new_one(tmp_path):
    with h5py.File(DATA / "dataset1.h5") as old:
        (tmp_path / "stored.yaml").write_text(old.attrs["scenario"])
        with h5py.File(nrisac.dataset(tmp_path / "stored.yaml", 2, tmp_path / "new.h5")) as new:
            assert new.attrs["format_version"] == old.attrs["format_version"]
            assert new["received"].shape == old["received"].shape
            for name in ("sent", "times_s", "frequencies_hz", "truth/range_m", "truth/snr_db"):
                np.testing.assert_allclose(new[name], old[name], rtol=1e-6)
