import contextlib
import json

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nrisac
from nrisac.scenario.files import parse_assignment, to_yaml
from nrisac.scenario.reference import json_schema
from tests.helpers import ROOT

CLEAN = """\
name: café
carrier:
  frequency_hz: 7000000000
  subcarrier_spacing_hz: 30000
  num_prb: 20
sensing:
  num_prb: 10
  snr_db: -20
  targets:
    - {range_m: 83.3, velocity_mps: [10, 40]}
users:
  - name: Zoë
    mcs: 10
    snr_db: 7.5
    channel: {model: TDL-C}
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "case.yaml"

    def read(content, overrides=None):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return nrisac.load_scenario(path, overrides)

    return read


def problems(load, content):
    with pytest.raises(nrisac.ScenarioError) as caught:
        load(content)
    assert all("case.yaml" in line for line in str(caught.value).splitlines()[:50])
    return caught.value.problems


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("7000000000", text) for text in ("7e9", "7.0E+9", '"7e9"', "' 7000000000 '", "+7.e9")),
        *(("TDL-C", text) for text in ("tdl-c", "TDL_C", "Tdl C", "TDL–C")),
        ("mcs: 10", "mcs: '10'"),
        ("mcs: 10", "mcs:\t010.0\t# tabs that are not indentation"),
        ("-20", "−20"),
        ("mcs: 10", "mcs:\xa010"),
        ("[10, 40]", "{min: 10, max: 40}"),
        ("Zoë", "Zoe\u0308"),
        ("{model: TDL-C}", "{<<: &base {model: AWGN}, model: TDL-C}"),
        ("name: café", "%YAML 1.2\n---\n$schema: x.json\nname: café"),
    ],
)
def test_spellings(load, old, new):
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


@pytest.mark.parametrize("indent", [None, 2, "\t"])
def test_json(load, indent):
    case = load(CLEAN.replace("Zoë", "車🚗"))
    assert load(json.dumps(case.to_dict(), indent=indent)) == case


@pytest.mark.parametrize("name", ["007", "1e3", "no", "true", "2024-01-02", "سيارة", "a.b"])
def test_names_stay_as_typed(load, name):
    case = load(CLEAN.replace("Zoë", name) + f"sweep:\n  users.{name}.mcs: [1]\n")
    assert case.user_names == [name]
    assert load(to_yaml(case)) == load(to_yaml(case, with_defaults=True)) == case


@pytest.mark.parametrize(
    ("old", "new", "line", "key", "mend"),
    [
        ("7.5", "7,5", 14, "users.0.snr_db", "(7.5)"),
        ("83.3", "83,3", 10, "sensing.targets.0.range_m", "(83.3)"),
        ("[10, 40]", "[10,5, 40]", 10, "sensing.targets.0.velocity_mps", "(10.5)"),
        ("  num_prb: 20", "\tnum_prb: 20", 5, "num_prb", "indent with spaces"),
        ("mcs: 10", "mcs: 10\n    mcs: 11", 14, "users.0.mcs", "first on line 13"),
        ("7000000000", "3.5", 3, "carrier.frequency_hz", "3.5e9"),
        ("7000000000", "3500", 3, "carrier.frequency_hz", "3500e6"),
        ("7000000000", "7 GHz", 3, "carrier.frequency_hz", "plain"),
        ("30000", "30", 4, "carrier.subcarrier_spacing_hz", "30e3"),
        ("TDL-C", "TDL-C, delay_spread_s: 100", 15, "users.0.channel.delay_spread_s", "100e-9"),
        *(
            ("7.5", text, 14, "users.0.snr_db", "finite")
            for text in (".nan", "NaN", "-.inf", "1e999")
        ),
        ("7.5", "true", 14, "users.0.snr_db", "not a number"),
        ("mcs: 10", "mcs: 10.5", 13, "users.0.mcs", "whole number"),
        ("mcs: 10", "mcs: 29", 13, "users.0.mcs", "at most 28"),
        ("snr_db: 7.5", "snr_bd: 7.5", 14, "users.0.snr_bd", "did you mean snr_db?"),
        ("range_m", "range", 10, "sensing.targets.0.range", "did you mean range_m?"),
        ("TDL-C", "TDL-F", 15, "users.0.channel.model", "TDL-E"),
        ("Zoë", '"a\\e[31m"', 12, "users.0.name", "U+001B"),
        ("Zoë", "sensing", 12, "users.0.name", "another name"),
        ("  snr_db: -20", "  snr_db: -20\n  chirp_rate: 7", 9, "sensing.chirp_rate", "1, 11, 19"),
        ("mcs: 10", "mcs: 10\n    num_prb: 11", 14, "users.0.num_prb", "PRB 10-19"),
        ("TDL-C}", "TDL-C}\nsweep:\n  users.0.mcs: [1, 40]", 17, "sweep.users.0.mcs", "at most 28"),
        (
            "TDL-C}",
            "TDL-C}\nsweep:\n  sensng.snr_db: [1]",
            17,
            "sweep.sensng.snr_db",
            "did you mean sensing?",
        ),
        ("TDL-C}", "TDL-C}\nsweep:\n  users.bob.mcs: [1]", 17, "sweep.users.bob.mcs", "Zoë"),
        (
            "TDL-C}",
            "TDL-C}\nsweep:\n  sensing.guard_prb: [0, 10]",
            12,
            "users.0.num_prb",
            "guard_prb = 10",
        ),
    ],
)
def test_one_fault_gives_one_message_with_line_key_and_mend(load, old, new, line, key, mend):
    found = problems(load, CLEAN.replace(old, new))
    assert (found[0].line, found[0].key) == (line, key) and mend in found[0].message
    assert {problem.key for problem in found} == {key}


def test_all_faults_come_at_once(load):
    text = CLEAN.replace("7.5", "7,5").replace("name: café", "nmae: x\nseed: 1\nseed: 2")
    text = text.replace("  snr_db: -20", "  snr_db: -20\n  chirp_rate: 7\n  start_prb: 15")
    keys = [problem.key for problem in problems(load, text)]
    assert keys == ["nmae", "seed", "sensing.chirp_rate", "sensing.start_prb", "users.0.snr_db"]


ALIAS_BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param("#" * 300_000, "256 KiB", id="size"),
        pytest.param("a: " + "[" * 5000, "20 levels", id="nesting"),
        pytest.param(ALIAS_BOMB, "aliases expanded", id="aliases"),
        ("a: &a [*a]", "no finished anchor"),
        (CLEAN + "sweep: {seed: {start: 0, stop: 1e30, step: 1}}", "limit of 10000"),
        (
            CLEAN + "sweep: {seed: &r {start: 0, stop: 199, step: 1}, sensing.snr_db: *r}",
            "limit of 10000",
        ),
        ("", "not a scenario"),
        (CLEAN + "---\n" + CLEAN, "second document"),
        ("a: [1, 2\nb: 3", "not valid YAML"),
        (CLEAN.replace("é", "e").replace("Zoë", "Иван").encode("cp1251"), "garbled"),
        (CLEAN.encode().replace("é".encode(), b"\xe9"), "garbled"),
        (b"\x89PNG\x81\x00", "encoding"),
    ],
)
def test_limits_and_unreadable_files(load, text, message):
    assert message in problems(load, text)[0].message


def test_tags_never_run(load, tmp_path):
    text = CLEAN + f"seed: !!python/object/apply:os.mkdir ['{tmp_path / 'ran'}']\n"
    assert "is not allowed" in problems(load, text)[0].message
    assert not (tmp_path / "ran").exists()


def test_overrides_replace_a_sweep_of_the_same_key(load):
    text = CLEAN + "sweep: {users.*.snr_db: [1, 2], seed: [1, 2]}"
    case = load(text, dict(map(parse_assignment, ["users.Zoë.snr_db=3e0", "sweep.seed=[5]"])))
    assert (case.users[0].snr_db, case.sweep) == (3, {"seed": [5]})


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 6),
            st.text(" \n\t:-,.[]{}&*!|>'\"#%?<0e9é\\\0", max_size=4),
        ),
        max_size=4,
    )
)
def test_any_edit_loads_or_gives_a_scenario_error(load, edits):
    text = CLEAN
    for position, length, insert in edits:
        text = text[:position] + insert + text[position + length :]
    try:
        case = load(text)
    except nrisac.ScenarioError as error:
        assert str(error).replace("\n", "").isprintable() and error.problems
    else:
        assert load(to_yaml(case)) == case


KEYS = sorted(
    {
        *nrisac.scenario.paths.flatten(
            json.loads(
                json.dumps(nrisac.load_scenario(ROOT / "scenarios/planning.yaml").model_dump())
            )
        )
    }
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-3, 300) | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["min", "bits", "x"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(max_examples=500)
@given(st.sampled_from(KEYS), VALUES, st.booleans())
def test_any_value_at_any_key_loads_or_gives_a_scenario_error(load, key, value, swept):
    with contextlib.suppress(nrisac.ScenarioError):
        case = nrisac.load_scenario(
            ROOT / "scenarios/planning.yaml", {f"sweep.{key}": [value]} if swept else {key: value}
        )
        assert load(to_yaml(case)) == case


@pytest.mark.parametrize("path", sorted(ROOT.glob("scenarios/*.yaml")), ids=lambda path: path.stem)
def test_shipped_scenarios_load_and_satisfy_the_json_schema(path):
    from ruamel.yaml import YAML

    data = YAML(typ="safe", pure=True).load(path)
    assert nrisac.load_scenario(path) == nrisac.Scenario(**data)
    jsonschema.validate(data, json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data | {"carrier": data["carrier"] | {"num_prb": 0}}, json_schema())


@pytest.mark.parametrize("key", ["sensing.beam.azimuth_deg", "sensing.beam.elevation_deg"])
@pytest.mark.parametrize(
    ("value", "item", "cause"),
    [
        (500, "", "out of range"),
        ("x", "", "not a number"),
        ([0, 500], ".1", "out of range"),
        ([None], ".0", "is empty"),
        ([[0]], ".0", "not a number"),
    ],
)
def test_a_key_that_takes_a_number_or_a_list_gives_one_error(key, value, item, cause):
    with pytest.raises(nrisac.ScenarioError) as raised:
        nrisac.load_scenario(ROOT / "scenarios/planning.yaml", {key: value})
    (problem,) = raised.value.problems
    assert problem.key == key + item
    assert cause in problem.message
