"""Files that invite a wrong reading are read rightly, or refused or flagged with the cause."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import nrisac
from nrisac.exchange.readers import text
from nrisac.exchange.readers.account import Account
from nrisac.exchange.readers.paths import read_paths
from nrisac.exchange.readers.sequences import read_array, read_sequence
from nrisac.report import overview, summary
from nrisac.setup.point import set_up
from tests.exchange.test_readers import COLUMNS, DELAY, DOPPLER, GAIN, mat73, saved
from tests.helpers import link, radar, run, warned

K = np.arange(24)
CHIRP = np.exp(-1j * np.pi * 5 * K**2 / 24)
CODE = np.where(K**2 % 7 < 2, 1.0, -1.0)
GAPS = CHIRP * (K % 2)
DB, DEGREES = 20 * np.log10(abs(GAIN)), np.angle(GAIN, deg=True)


def mat(**variables):
    return saved(lambda f: scipy.io.savemat(f, variables, do_compression=True))


def npz(**variables):
    return saved(lambda f: np.savez(f, **variables))


def csv(table, **options):
    return pd.DataFrame(table).to_csv(**{"index": False} | options).encode()


def hdf5_mat(fill):
    def write(file):
        with h5py.File(file, "w", userblock_size=512) as hdf:
            fill(hdf)

    return b"MATLAB 7.3 MAT-file".ljust(512) + saved(write)[512:]


def structure(hdf):
    (group := hdf.create_group("cfg")).attrs["MATLAB_class"] = np.bytes_("struct")
    group["x"], hdf["k"] = CODE[:, None], K[:, None]


def sparse_row(hdf):
    row = sparse.csc_array(GAPS[None])
    (group := hdf.create_group("x")).attrs["MATLAB_sparse"] = 1
    group["data"] = row.data.view([("real", "<f8"), ("imag", "<f8")])
    group["ir"], group["jc"] = row.indices.astype(np.uint64), row.indptr.astype(np.uint64)


def structure_array(hdf):
    (group := hdf.create_group("paths")).attrs["MATLAB_class"] = np.bytes_("struct")
    for name, values in COLUMNS.items():
        sets = [hdf.create_dataset(f"#refs#/{name}{i}", data=[[v]]) for i, v in enumerate(values)]
        group.create_dataset(name, data=[[each.ref] for each in sets], dtype=h5py.ref_dtype)


SEQUENCES = {
    "index column": (csv(CODE, index=True, header=False), CODE),
    "index from one, last": (csv(np.c_[CODE, K + 1], header=False), CODE),
    "index without DC": (csv(np.c_[K - 12 + (K > 11), CHIRP], header=False), CHIRP),
    "frequencies": (csv({"f": 30e3 * K, "x": CHIRP}), CHIRP),
    "index in an array": (saved(lambda f: np.save(f, np.c_[K, CODE])), CODE),
    "parts named with a space": (
        saved(
            lambda f: np.savetxt(
                f, np.c_[CHIRP.imag, CHIRP.real], delimiter=",", header="imag real"
            )
        ),
        CHIRP,
    ),
    "numbered header": (csv(CHIRP[None]), CHIRP),
    "numbered header, two symbols": (csv([CHIRP, -CHIRP]), [CHIRP, -CHIRP]),
    "structure": (mat(cfg={"x": CHIRP, "name": "zc", "N": 24}, k=K), CHIRP),
    "nested structure": (mat(a={"b": {"sequence": CHIRP}}, window=CODE), CHIRP),
    "workspace": (mat(sequence=CHIRP, N=24, n=K, snr=np.inf, i=3, q=CODE, empty=[]), CHIRP),
    "npz with a note": (npz(x=CHIRP, note="root 5"), CHIRP),
    "sparse": (mat(x=sparse.csc_array(GAPS[None])), GAPS),
    "logical": (mat(x=CODE > 0), CODE > 0),
    "sparse logical": (mat(x=sparse.csc_array(CODE[None] > 0)), CODE > 0),
    "7.3 structure": (hdf5_mat(structure), CODE),
    "7.3 sparse": (hdf5_mat(sparse_row), GAPS),
    "HDF5 headed 7.0": (mat73(x=CHIRP).replace(b"7.3", b"7.0", 1), CHIRP),
}


@pytest.mark.parametrize("name", SEQUENCES)
def test_only_the_sequence_is_read(name):
    raw, expected = SEQUENCES[name]
    np.testing.assert_allclose(read_sequence(raw), expected)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (mat(c=np.array([CHIRP, "x"], object), k=K), "c cannot be read"),
        (mat(k=K), "only counts up"),
        (csv({"subcarrier": K[::-1], "real": CODE, "imag": CODE}), "out of order"),
        (csv({"subcarrier": 2 * K, "x": CHIRP}), "skips subcarriers"),
        (csv({"Phase (deg)": 7.0 * K**2 % 360}), "phases or dB"),
        (mat(sequence=CODE, phase_deg=K), "may be half of sequence"),
        (csv(np.c_[np.fft.ifftshift(K - 12), CODE], header=False), "out of order"),
        (csv({"phase_rad": np.angle(CHIRP)}), "phases or dB"),
        (csv(np.c_[abs(CHIRP), np.angle(CHIRP)], header=False), "magnitudes and phases"),
        (csv(np.c_[CHIRP.real, CHIRP.imag]), "header of column numbers"),
        (b"1\nNaN\n-1\n", r"NaN or infinity at \[2\]"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_sequence_is_not_sent(tmp_path, raw, words):
    (tmp_path / "x").write_bytes(raw)
    with pytest.raises(nrisac.ScenarioError, match=words):
        set_up(radar(num_prb=2, sequence_file=tmp_path / "x"))


def test_a_plug_ins_array_keeps_its_index():
    np.testing.assert_equal(read_array(csv(np.c_[K, CODE], header=False)), np.c_[K, CODE])


REST = {"delay_s": DELAY, "doppler_hz": DOPPLER}
TOTALS = {name: [*values, values.sum()] for name, values in COLUMNS.items()}
PATHS = {
    "dB and degrees": csv({"Power (dB)": DB, "Phase (\xb0)": DEGREES} | REST),
    "loss and radians": npz(path_loss_db=-DB, phase_rad=np.angle(GAIN), **REST),
    "magnitude": csv({"magnitude": abs(GAIN), "phase_deg": DEGREES} | REST),
    "structure": mat(channel=COLUMNS, fc=3.5e9),
    "structure array": mat(paths=np.rec.fromarrays(COLUMNS.values(), names=list(COLUMNS))),
    "7.3 structure array": hdf5_mat(structure_array),
    "workspace": mat(**COLUMNS, a=2, t=np.arange(9), N=1, n=2, snr=np.inf),
    "NaN": npz(**{name: np.insert(values, 1, np.nan) for name, values in COLUMNS.items()}),
    "NaN in text": csv(COLUMNS) + b"NaN,NaN,NaN\n",
    "no power": csv({"gain_db": DB, "phase_deg": DEGREES} | REST) + b"-inf,0,0,0\n",
    "totals": csv({"name": ["direct", "wall", "roof", "Total"]} | TOTALS),
    "totals in the index": csv({"path": [1, 2, 3, "Sum"]} | TOTALS),
}


@pytest.mark.parametrize("name", PATHS)
def test_paths_are_the_same_however_they_are_given(name):
    table = read_paths(PATHS[name], account := Account())
    np.testing.assert_allclose(table.gains, [[GAIN]], atol=1e-12)
    np.testing.assert_allclose([table.delays_s[0], table.dopplers_hz[0]], [DELAY, DOPPLER])
    assert not account.doubts


@pytest.mark.parametrize("turned", [False, True])
def test_matlab_snapshots_share_a_vector_of_delays(turned):
    gains = np.outer(np.arange(1, 6), GAIN)
    given = {"gain": gains, "delay_s": DELAY[None], "doppler_hz": DOPPLER[None]}
    table = read_paths(mat(**{name: own.T if turned else own for name, own in given.items()}))
    np.testing.assert_allclose(table.gains[:, 0], gains)
    np.testing.assert_allclose(table.delays_s, [DELAY] * 5)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"gain,delay_ns\n-80,0\n-95,110\n", "name them gain_db"),
        (b"gain,delay_ns\n0,0\n-3,110\n", "name them gain_db"),
        (b"3.1e-5,1.2e-5,1.5e-7\n-2.0e-6,4.0e-6,4.1e-7\n", "without names"),
        (b"3.1e-5,1.2e-5,150\n-2.0e-6,4.0e-6,410\n", "without names"),
        (b"1,0,0.5\n0.5,1e-7,-2.5\n", "without names"),
        (b"name,power_db,delay_ns\na,-80,50\nTotal power,-80,0\n", "may be a total"),
        (npz(power_db=[[-80, -86, 0]], delay_ns=[[5, 9, 0]]), "may be padding"),
        (npz(power_db=[-80, np.inf], delay_ns=[5, 9]), "a level is inf"),
        (npz(path_loss_db=[-80, -90], delay_ns=[5, 9]), "is negative"),
        (mat(gain=GAIN, delay=DELAY, doppler=DOPPLER.astype(object)), "doppler cannot be read"),
        (csv(TOTALS), "sum of the others"),
        (npz(gain=GAIN, delay_s=[0, np.nan, 1e-7]), "path 2 of snapshot 1 has a gain"),
        (mat(gain=GAIN, delay_s=DELAY, dopler=DOPPLER), "'dopler' is not known"),
        (mat(gain=np.ones((3, 3)), delay_s=DELAY[:, None]), "paths or that many snapshots"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_paths_that_can_be_read_in_two_ways_are_refused(raw, words):
    with pytest.raises(ValueError, match=words):
        read_paths(raw)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"gain,delay_ns\n80,0\n95,110\n", "read as amplitudes"),
        (b"1,0,50\n0.5,1e-7,-20\n", "columns have no names"),
        (b"gain_db,delay_ns\n0,0\n-3,110\n", "no phases"),
        (mat(gain=GAIN, delay_s=DELAY, fd=DOPPLER), "fd may describe the paths"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_reading_is_warned_of(tmp_path, raw, words):
    (tmp_path / "x").write_bytes(raw)
    assert warned(link(channel={"paths_file": tmp_path / "x"}), words)


def test_levels_in_db_set_the_snr_and_a_run_keeps_its_doubts(tmp_path):
    def case(text):
        (tmp_path / "x.csv").write_text(text)
        top = {"link_budget": {"transmit_power_dbm": 0}}
        return link(2, top=top, snr_db=None, channel={"paths_file": tmp_path / "x.csv"})

    lossless = set_up(unit := case("gain,delay_ns\n1,0\n")).users[0].snr
    assert warned(unit, "path gain of 0.0 dB")
    lossy = case("gain_db,delay_ns\n-80,0\n-90,110\n")
    assert set_up(lossy).users[0].snr == pytest.approx(lossless * 1.1e-8)
    run(lossy, tmp_path / "out")
    (tmp_path / "x.csv").unlink()
    (line,) = summary.caution_lines(nrisac.load_results(tmp_path / "out").points)
    assert "no phases" in line


def test_check_shows_what_was_read(tmp_path):
    (tmp_path / "x.mat").write_bytes(mat(ch={"gain": GAIN, "delay_ns": 1e9 * DELAY}, fc=1))
    rows = overview.files_table(set_up(link(channel={"paths_file": tmp_path / "x.mat"}))).rows
    assert rows[1][1:] == ["ch.delay_ns", "[1, 3]", "0, 100, 300", "delay in ns"]
    assert rows[2][1:] == ["fc", "", "", "left out"]


@pytest.mark.parametrize("raw", [b"1+1i\n" * 101, b"1," * 101, b"re im\n" + b"1 2\n" * 51])
def test_text_over_the_limit_is_refused_before_its_rows_are_parsed(monkeypatch, raw):
    monkeypatch.setattr(text, "_values", pytest.fail)
    with pytest.raises(ValueError, match="over the limit of 100"):
        text.read_table(raw, 100)


def test_a_structure_over_the_limit_is_refused_before_it_is_loaded(monkeypatch):
    raw = mat(cfg={"x": np.zeros(2**24 + 1)})
    monkeypatch.setattr(scipy.io, "loadmat", pytest.fail)
    with pytest.raises(ValueError, match="over the limit"):
        read_array(raw)


def test_a_structure_array_of_snapshots_and_paths_keeps_its_axes():
    gains = np.outer([1, 2], GAIN)
    paths = np.rec.fromarrays([gains, np.array([DELAY, DELAY])], names=["gain", "delay_s"])
    np.testing.assert_allclose(read_paths(mat(paths=paths)).gains[:, 0], gains)
