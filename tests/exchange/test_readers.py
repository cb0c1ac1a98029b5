import io
import pickle
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import nrisac
from nrisac.exchange.readers.paths import read_paths
from nrisac.exchange.readers.sequences import read_array
from nrisac.report import summary
from nrisac.setup.point import set_up
from tests.helpers import gaussian, radar, run

X = np.array([1 + 2j, -0.5 - 0.25j, 1.5e-3j, 4])
GRID = np.array([X, 1j * X, -X])


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def mat73(**arrays):
    """As MATLAB writes it: a 512-byte header, reversed axes, and complex values as two fields."""

    def write(file):
        with h5py.File(file, "w", userblock_size=512) as hdf:
            for name, array in arrays.items():
                stored = np.atleast_2d(array).T.copy()
                if np.iscomplexobj(stored):
                    stored = stored.view([("real", "<f8"), ("imag", "<f8")])
                hdf.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
            hdf.create_dataset("note", data=np.uint16([[104], [105]])).attrs["MATLAB_class"] = (
                np.bytes_("char")
            )

    return b"MATLAB 7.3 MAT-file".ljust(512) + saved(write)[512:]


VECTORS = {
    "npy": saved(lambda f: np.save(f, X)),
    "npy column": saved(lambda f: np.save(f, X[:, None].astype(">c16"))),
    "npz parts": saved(lambda f: np.savez(f, real=X.real, imag=X.imag)),
    "mat": saved(
        lambda f: scipy.io.savemat(f, {"x": X, "N": 4, "note": "text"}, do_compression=True)
    ),
    "mat column": saved(lambda f: scipy.io.savemat(f, {"x": X}, oned_as="column")),
    "mat 7.3": mat73(x=X),
    "savetxt": saved(lambda f: np.savetxt(f, X)),
    "savetxt parts": saved(lambda f: np.savetxt(f, np.c_[X.real, X.imag], header="re im")),
    "pandas": pd.DataFrame({"x": X}).to_csv().encode(),
    "pandas series": pd.Series(X).to_csv().encode(),
    "i column": b"1+2i\n-0.5-0.25i\n0+0.0015i\n4\n",
    "j row": b"1+2j,-0.5-0.25j,1.5E-03j,4",
    "displayed": b"  1.0000 + 2.0000i  -0.5000 - 0.2500i   0.0000 + 0.0015i   4.0000 + 0.0000i\n",
    "swapped header": b"k,Imag,Real\r\n0,2,1\r\n1,-0.25,-0.5\r\n2,0.0015,0\r\n3,0,4\r\n",
    "I and Q": "My sequence\nI\tQ\n1\t2\n\u22120.5\t-0.25\n0\t0.0015\n\n4\t0\n".encode("utf-16"),
    "semicolons": "\ufeffsep=;\nre;im;\n1;2;\n-0,5;-0,25;\n0;1,5E-03;\n4;0;\n;;\n".encode(),
    "remarks": b"re,Note,im\n1,checked,2\n-0.5,,-0.25\n0,no 3,0.0015\n4,,0\n",
    "quoted commas": b'"1+2i"\n"-0,5-0,25i"\n"0,0015i"\n"4"\n',
}


@pytest.mark.parametrize("name", VECTORS)
def test_a_vector_is_read_as_it_was_saved(name):
    np.testing.assert_allclose(read_array(VECTORS[name]), X)


@pytest.mark.parametrize(
    "raw",
    [
        saved(lambda f: np.save(f, np.asfortranarray(GRID))),
        saved(lambda f: scipy.io.savemat(f, {"grid": GRID})),
        mat73(grid=GRID),
        saved(lambda f: np.savetxt(f, GRID, delimiter=";")),
        pd.DataFrame(GRID).to_csv().encode(),
    ],
    ids=["npy", "mat", "mat 7.3", "csv", "pandas"],
)
def test_a_matrix_keeps_its_axes(raw):
    np.testing.assert_allclose(read_array(raw), GRID)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def huge_npz(file):
    with zipfile.ZipFile(file, "w") as archive, archive.open("x.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<c16", "fortran_order": False, "shape": (10**10,)}
        )


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (saved(lambda f: np.save(f, np.array([Trap()]))), "pickled"),
        (saved(lambda f: np.savez(f, x=np.array([Trap()]))), "pickled"),
        (pickle.dumps(Trap()), "pickle"),
        (saved(huge_npz), "over the limit"),
        (VECTORS["npy"][:-8], "cut short"),
        (VECTORS["mat"][:-30], "cut short"),
        (VECTORS["mat 7.3"][:900], "cut short"),
        (
            saved(lambda f: zipfile.ZipFile(f, "w").writestr("xl/workbook.xml", "")),
            "save it as CSV",
        ),
        (saved(lambda f: np.savez(f, a=X, b=X)), "variables a, b"),
        (saved(lambda f: np.save(f, [1, np.nan])), "NaN"),
        (b"0,5\n0,25\n", "line 1: 0,5 may be one number"),
        (b"1,5;2.5\n3;4\n", "decimals or thousands"),
        (b"magnitude,phase\n1,0.5\n1,0.7\n", "columns magnitude, phase"),
        (b"1+2i\n3+4x\n", "line 2: '3\\+4x' is not a number"),
        (b"1.0,2\n3.0\n4.0,5\n", "line 2 has 1 values"),
        (b"", "no numbers"),
        (b"real,imag\n0.5,(0.25)\n", "line 2: '.0.25.' is not a number"),
        (b"(0.25)\n0.5\n1.5\n", "line 1: '.0.25.' is not a number"),
        (b"real,imag\n0.5,\n1.5,\n", "the cell under 'imag' is empty"),
        (b"real,imag\n0.5,1\n#DIV/0!,2\n1.5,3\n", "line 3: '#DIV/0!' is not a number"),
        (b"#N/A\n0.5\n1.5\n", "line 1: '#N/A' is not a number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_unsafe_or_ambiguous_gets_a_message(raw, words):
    with pytest.raises(ValueError, match=words):
        read_array(raw)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.ones(119, complex), r"shape \[119\].*120 subcarriers"),
        (np.ones((120, 14), complex), "transpose"),
        (np.ones((2, 120)), "two real rows"),
        (np.ones((3, 120), complex), "do not divide the 14"),
        (np.zeros(120), "fewer than two subcarriers"),
    ],
)
def test_a_sequence_that_does_not_fit_is_refused(tmp_path, array, words):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(nrisac.ScenarioError, match=f"sensing.sequence_file: .*{words}"):
        set_up(radar(sequence_file=tmp_path / "x.npy"))


def test_the_chirp_from_a_file_gives_the_chirps_results(tmp_path):
    pilot = 7 * nrisac.DftPFdma(120, 11).pilot
    np.savetxt(tmp_path / "x.csv", np.c_[pilot.real, pilot.imag], delimiter=",")
    top = {"sweep": {"sensing.waveform": ["chirp", "file"]}}
    case = radar(
        [{"range_m": [50, 300], "velocity_mps": 200}],
        chirp_rate=11,
        sequence_file=tmp_path / "x.csv",
        top=top,
    )
    results = run(case)
    chirp, file = results.select("sensing", "range_rmse_m").value
    assert file == pytest.approx(chirp, rel=1e-4) and not summary.caution_lines(results.points)
    unused = run(case.with_values({"sensing.waveform": "chirp"}))
    assert "sequence_file has no effect" in summary.caution_lines(unused.points)[0]


def test_files_lie_beside_the_scenario_and_a_run_outlives_them(tmp_path, monkeypatch, rng):
    (tmp_path / "study").mkdir()
    for name in "ab":
        np.save(tmp_path / f"study/{name}.npy", gaussian(rng, 120))
    monkeypatch.chdir(tmp_path / "study")
    nrisac.save_scenario(
        radar(top={"sweep": {"sensing.sequence_file": ["a.npy", "b.npy"]}}), "case.yaml"
    )
    monkeypatch.chdir(tmp_path)
    results = run(nrisac.load_scenario("study/case.yaml").with_values({"seed": 3}), "out")
    pd.testing.assert_series_equal(
        run("out/scenario.resolved.yaml").metrics.value, results.metrics.value
    )
    (tmp_path / "study").rename("moved")
    assert run(nrisac.load_scenario("moved/case.yaml", {"seed": 3}), "out").complete
    np.save("moved/b.npy", gaussian(rng, 120))
    with pytest.raises(nrisac.RunError, match="file 'b.npy' has changed"):
        run(nrisac.load_scenario("moved/case.yaml", {"seed": 3}), "out")
    (tmp_path / "moved").rename("gone")
    pd.testing.assert_frame_equal(nrisac.rebuild_report("out").metrics, results.metrics)


GAIN, DELAY, DOPPLER = (
    np.array([1 + 1j, 0.5, -0.1j]),
    np.array([0, 1e-7, 3e-7]),
    np.array([5.0, -20, 0]),
)
COLUMNS = {"gain": GAIN, "delay_s": DELAY, "doppler_hz": DOPPLER}


@pytest.mark.parametrize(
    "raw",
    [
        saved(lambda f: np.savez(f, **COLUMNS)),
        saved(lambda f: np.save(f, np.c_[GAIN, DELAY, DOPPLER])),
        saved(lambda f: np.save(f, np.rec.fromarrays(COLUMNS.values(), names=list(COLUMNS)))),
        saved(lambda f: scipy.io.savemat(f, COLUMNS, oned_as="column")),
        mat73(**COLUMNS),
        pd.DataFrame(COLUMNS).to_csv().encode(),
        "Doppler (Hz);Delay [\xb5s];Gain Re;Gain Im\n5;0;1;1\n-20;0,1;0,5;0\n0;0,3;0;-0,1\n".encode(
            "cp1252"
        ),
        b"1+1i,0,5\n0.5,1e-7,-20\n-0.1i,3e-7,0\n",
    ],
    ids=["npz", "npy", "records", "mat", "mat 7.3", "pandas", "spreadsheet", "bare"],
)
def test_paths_are_read_as_they_were_saved(raw):
    table = read_paths(raw)
    for found, expected in zip(
        (table.gains[:, 0], table.delays_s, table.dopplers_hz), COLUMNS.values(), strict=True
    ):
        np.testing.assert_allclose(found, [expected])


def test_snapshots_may_differ_in_their_paths():
    text = b"snapshot,gain,delay_ns,doppler_hz,target\n7,2,100,0,0\n9,3,50,1,TRUE\n7,1i,200,2,1\n"
    padded = {
        "gain": [[2, 1j], [0, 3]],
        "delay_s": [[1e-7, 2e-7], [-1, 5e-8]],
        "doppler_hz": [[0, 2], [9, 1]],
        "target": [0, 1],
    }
    for table in map(read_paths, (text, saved(lambda f: np.savez(f, **padded)))):
        assert table.num_targets == 1 and table.gains[:, 0].tolist() == [[1j, 2], [3, 0]]
        np.testing.assert_allclose(table.delays_s, [[2e-7, 1e-7], [5e-8, 5e-8]])
        assert table.dopplers_hz.tolist() == [[2, 0], [1, 0]]


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"gain,delay,doppler\n1,100,0\n", "give seconds"),
        (b"gain,phase,delay_s\n1,0.5,0\n", "'phase' has no unit"),
        (b"1.0,0,0,0\n", "three columns"),
        (b"gain,doppler_hz\n1.0,0\n", "no delay_s"),
        (b"snapshot,gain,delay_s,target\n0,1,0,1\n1,1,0,0\n", "same number"),
        (
            saved(lambda f: np.savez(f, gain=GAIN[:, None], delay_s=DELAY[:, None])),
            "paths or that many snapshots",
        ),
        (saved(lambda f: np.savez(f, gain=GAIN, delay_s=DELAY[:2])), "has shape"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_paths_get_a_message(raw, words):
    with pytest.raises(ValueError, match=words):
        read_paths(raw)
