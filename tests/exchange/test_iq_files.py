"""The forms in which radios save IQ."""

import hashlib
import json
import wave

import numpy as np
import pytest
import sigmf

import nrisac
from nrisac.exchange.recordings.opening import Stated, opened
from tests.exchange.radio import CASE, RATE, assert_finds_the_echoes, samples_of, write

PAIRS = np.arange(-600, 600, dtype="<i2").reshape(-1, 2)
SAMPLES = PAIRS @ [1, 1j]


def read(path, **stated):
    with opened(path, Stated(**stated)) as recording:
        assert recording.rate_hz == RATE
        return recording.read(0, recording.num_samples, list(range(recording.channels)))


def saved(folder, data=None, name="a.sigmf-data", stem="a", captures=({},), **fields):
    (folder / name).write_bytes(data or PAIRS.tobytes())
    fields = {f"core:{key}": value for key, value in fields.items()}
    own = {"core:datatype": "ci16_le", "core:sample_rate": RATE, "core:version": "1.0.0"}
    meta = {"global": own | fields, "captures": list(captures), "annotations": []}
    (folder / f"{stem}.sigmf-meta").write_text(json.dumps(meta))
    return folder / f"{stem}.sigmf-meta"


@pytest.mark.parametrize("compression", [None, "gz", "xz", "zip"])
def test_an_archive_that_sigmf_wrote(tmp_path, compression):
    recording = sigmf.fromfile(saved(tmp_path, captures=[{"core:sample_start": 0}]))
    path = tmp_path / ("b.sigmf" + (f".{compression}" if compression else ""))
    recording.archive(str(path), compression=compression)
    assert (read(path) == SAMPLES).all() and (read(tmp_path / "b") == SAMPLES).all()
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(nrisac.RunError, match="damaged or cut short"):
        read(path)


def test_a_named_data_set_with_headers_and_an_upper_case_checksum(tmp_path):
    data = b"abc" + PAIRS[:100].tobytes() + b"defgh" + PAIRS[100:].tobytes() + b"ij"
    captures = [{"core:header_bytes": 3}, {"core:sample_start": 100, "core:header_bytes": 5}]
    checksum = hashlib.sha512(data).hexdigest().upper()
    path = saved(
        tmp_path, data, "a.iq", "a", captures, dataset="a.iq", trailing_bytes=2, sha512=checksum
    )
    assert (read(path) == SAMPLES).all() and (read(tmp_path / "a.iq") == SAMPLES).all()
    (tmp_path / "a.iq").write_bytes(data[::-1])
    with pytest.raises(nrisac.RunError, match="checksum"):
        read(path)


def test_a_data_set_lies_beside_its_metadata(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "other.iq").write_bytes(PAIRS.tobytes())
    with pytest.raises(nrisac.RunError, match="cannot read .*inner.other.iq"):
        read(saved(tmp_path / "inner", dataset="../other.iq"))


def test_a_collection_gives_its_recordings_as_channels(tmp_path):
    saved(tmp_path)
    saved(tmp_path, (2 * PAIRS).tobytes(), "b.sigmf-data", "b")
    streams = [{"name": name, "hash": ""} for name in "ba"]
    path = tmp_path / "both.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": streams}}))
    assert (read(path) == [2 * SAMPLES, SAMPLES]).all()


@pytest.mark.parametrize(
    ("datatype", "dtype", "shift"),
    [("ci16_be", ">i2", 0), ("sc16", "<i2", 0), ("cf64_le", "<f8", 0), ("cu16_le", "<u2", 2**15)],
)
def test_raw_samples_need_their_rate_and_type(tmp_path, datatype, dtype, shift):
    (PAIRS.astype(int) + shift).astype(dtype).tofile(path := tmp_path / "usrp.dat")
    found = read(path, sample_rate_hz=RATE, datatype=datatype, num_channels=2)
    assert (found == SAMPLES.reshape(-1, 2).T).all()
    with pytest.raises(nrisac.RunError, match="sample rate and its data type"):
        read(path, sample_rate_hz=RATE)


def test_a_stereo_wave_file_and_a_numpy_array(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 2, RATE, 0, "NONE", ""))
        file.writeframes(PAIRS.tobytes())
    np.save(tmp_path / "a.npy", SAMPLES)
    assert (read(tmp_path / "a.wav") == SAMPLES).all()
    assert (read(tmp_path / "a.npy", sample_rate_hz=RATE) == SAMPLES).all()


def test_a_retuned_receiver_is_refused(tmp_path):
    captures = [{"core:sample_start": at, "core:frequency": 1e9 + at} for at in (0, 100)]
    with pytest.raises(nrisac.RunError, match="retuned"):
        read(saved(tmp_path, captures=captures))


def test_raw_samples_are_processed_and_take_no_option_of_estimates(tmp_path, rng):
    write(tmp_path, samples_of(rng, dwells=1)).unlink()
    path = (tmp_path / "sdr.sigmf-data").rename(tmp_path / "sdr.bin")
    stated = {"sample_rate_hz": RATE - 1, "datatype": "complex64", "max_offset_ppm": 1}
    assert_finds_the_echoes(nrisac.process(path, CASE, **stated).detections, 1)
    with pytest.raises(nrisac.ScenarioError, match="dwell_s.*no meaning for IQ"):
        nrisac.process(path, CASE, dwell_s=1, **stated)
