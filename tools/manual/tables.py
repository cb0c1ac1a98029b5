"""The manual's tables of results. In a page, each follows a comment with its name."""

import re
from pathlib import Path

import pandas as pd

from nrisac.report.text import rounded

from .pages import DOCS

MARK = re.compile(r"^<!-- table: (\w+) -->\n\n((?:\|.*\n)*)", re.MULTILINE)
_MODULATIONS = {"cp_ofdm": "CP-OFDM", "dft_s_ofdm": "DFT-s-OFDM", "dft_p_fdma": "DFT-p-FDMA"}
_MODULATIONS |= {"afdm": "AFDM", "otfs": "OTFS"}


def markdown(header, rows) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def put(name: str, table: str) -> None:
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        for found in MARK.finditer(text):
            if found[1] == name:
                page.write_text(text[: found.start(2)] + table + text[found.end(2) :], "utf-8")
                return
    raise KeyError(f"no page has the table {name}")


def _fixed(value: float, places: int = 0) -> str:
    return "" if pd.isna(value) else f"{round(value, places) + 0.0:.{places}f}"


def _chirp(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(folder / f"{name}.csv").query("signal == 'chirp' and load == 'full'")


def steps(folder):
    rows = []
    for step, own in _chirp(folder, "steps").groupby("step", sort=False):
        rows.append([step])
        for band in own.itertuples():
            loss = f"{_fixed(band.loss_median_db)}, {_fixed(band.loss_p90_db)}"
            rows[-1] += [band.verdict, loss, _fixed(band.range_m)]
    header = ["step", "verdict at 4 GHz", "loss at 50 and 90 %, dB", "range, m"]
    return markdown([*header, "verdict at 28 GHz", "loss, dB", "range, m"], rows)


def remedies(folder):
    none = _chirp(folder, "steps").assign(remedy="none", p90_saved_db=0, throughput_cost=0)
    table = pd.concat([none, _chirp(folder, "remedies")])
    rows = []
    for remedy, own in table.groupby("remedy", sort=False):
        own = own.set_index(["step", "band"])
        low, high = (own.loc["urban clutter", band] for band in ("4 GHz", "28 GHz"))
        values = [-100 * low.throughput_cost, low.p90_saved_db, low.range_m, high.p90_saved_db]
        values += [high.range_m, own.range_m["saturation", "4 GHz"]]
        rows.append([remedy, *map(_fixed, values)])
    header = ["remedy", "throughput, %", "saved at 4 GHz, dB", "range, m", "saved at 28 GHz, dB"]
    return markdown([*header, "range, m", "range at 4 GHz with all effects, m"], rows)


def transmit_noise(folder):
    table = pd.read_csv(folder / "transmit_noise.csv").query("transmit_noise_dbc not in [-80, -70]")
    rows = [[name, *map(_fixed, own.range_m)] for name, own in table.groupby("signal", sort=False)]
    return markdown(["transmit noise, dBc", *table.transmit_noise_dbc.unique()], rows)


def waveforms(folder):
    table = pd.read_csv(folder / "waveforms.csv")
    lines = {
        "pslr_db": ("highest sidelobe to ±300 m/s, dB", 1),
        "pslr_to_700_mps_db": ("highest sidelobe to ±700 m/s, dB", 1),
        "islr_db": ("all sidelobes to ±300 m/s, dB", 1),
        "papr_db": ("PAPR alone, dB", 1),
        "papr_beside_db": ("PAPR beside data, dB", 1),
        "backoff_db": ("back-off alone, dB", 1),
        "backoff_beside_db": ("back-off beside data, dB", 1),
        "range_m": ("detection range at equal energy, m", 0),
        "saturated_range_m": ("detection range with the same amplifier, alone, m", 0),
        "penalty_db": ("SNR penalty on the neighbour, dB", 2),
        "cost": ("relative time to simulate a dwell", 1),
    }
    rows = [[label, *(_fixed(x, n) for x in table[name])] for name, (label, n) in lines.items()]
    return markdown(["", *table.waveform], rows)


def equalisers(folder):
    table = pd.read_csv(folder / "equalisers.csv").query("doppler_hz == 9000")
    names = {"uncoded_ber": "uncoded QPSK errors at 20 dB", "bler": "BLER of MCS 14 at 14 dB"}
    ways = {"one_tap": "one tap", "full": "full equaliser"}
    rows = [
        [f"{names[metric]}, {ways[way]}", *(rounded(x, 2) for x in own.value)]
        for (metric, way), own in table.groupby(["metric", "equaliser"], sort=False)
    ]
    return markdown(["", *map(_MODULATIONS.get, table.waveform.unique())], rows)


def noise(folder):
    table = pd.read_csv(folder / "noise.csv")
    names = {"band": "SNR with one noise level, dB", "prb": "SNR with noise by PRB, dB"}
    rows = [
        [names[way], *(_fixed(x, 1) or "over 20" for x in own.snr_db)]
        for way, own in table.groupby("noise")
    ]
    return markdown(["chirp over data, dB", *(f"{x:g}" for x in table.boost_db.unique())], rows)


def tradeoff(folder):
    bands = pd.read_csv(folder / "tradeoff.csv").set_index(["prb", "duty_cycle", "boost_db"])
    chosen = [(4, 0.25, -6), (4, 0.75, 6), (16, 0.5, 0), (16, 0.75, 6), (4, 0.25, 0)]
    cases = {f"{n} PRB, {100 * on:g} %, {db:+} dB": bands.loc[n, on, db] for n, on, db in chosen}
    names = "the same, with the data", "none; CP-OFDM data", "none; DFT-p-FDMA data"
    cases |= zip(names, pd.read_csv(folder / "own_data.csv")[1:].itertuples(), strict=True)
    rows = [
        [
            name,
            _fixed(own.throughput_mbps, 1),
            _fixed(own.detection_probability, 2),
            rounded(own.detected_range_rmse_m, 2) if own.detection_probability > 0.1 else "",
        ]
        for name, own in cases.items()
    ]
    header = ["band, share of the time, boost", "throughput, Mbit/s", "detection", "range RMSE, m"]
    return markdown(header, rows)


def boundary(folder):
    rows = []
    for case, own in pd.read_csv(folder / "boundary_summary.csv").groupby("case"):
        own = own.set_index("verdict")
        rows.append([case, _fixed(own.least_db["interferes"]), _fixed(own.most_db["coexists"])])
    return markdown(["case", "least leakage that interferes, dB", "most that coexists, dB"], rows)


def backoff(folder):
    table = pd.read_csv(folder / "backoff.csv").query("backoff_db == 3").sort_values("load")
    rows = [
        [
            f"{own.waveform.replace('ofdm', 'OFDM')} {own.load}",
            _fixed(own.papr_db, 1),
            rounded(own.evm, 2),
            _fixed(own.out_of_band_db),
            _fixed(own.detection_probability, 2),
            _fixed(own.bler, 2),
        ]
        for own in table.itertuples()
    ]
    header = ["radar's waveform", "PAPR, dB", "EVM", "outside the carrier, dB", "detection"]
    return markdown([*header, "64-QAM BLER"], rows)


def uav(folder):
    table = pd.read_csv(folder / "uav.csv")
    names = {
        "missed_detection_rate": "missed, %",
        "false_alarm_type1": "type 1, %",
        "false_alarm_type2": "type 2, %",
        "horizontal_error_p90_m": "horizontal, m",
        "vertical_error_p90_m": "vertical, m",
        "velocity_vector_error_p90_mps": "velocity, m/s",
    }

    def cell(row):
        scale = 100 if row.objective < 1 else 1
        value, low, high = (rounded(scale * x, 2) for x in (row.value, row.ci_low, row.ci_high))
        return f"{f'**{value}**' if row.met == 'yes' else value} ({low} to {high})"

    table = table[table.metric.isin(list(names))]
    rows = [
        [name, *map(cell, own.itertuples())] for name, own in table.groupby("stations", sort=False)
    ]
    limits = table.objective[~table.metric.duplicated()]
    objectives = ["objective", *(f"{100 * x if x < 1 else x:g}" for x in limits)]
    return markdown(["stations", *names.values()], [objectives, *rows])


def uav_causes(folder):
    table = pd.read_csv(folder / "causes.csv").set_index("metric")[
        ["one, RCS", "one", "two", "four"]
    ]
    rows = [
        [f"`{name}`", *(_fixed(100 * x, 1) for x in own)]
        for name, own in table.iterrows()
        if own.any()
    ]
    return markdown(["%, with so many stations", *table], rows)


def uav_users(folder):
    table = pd.read_csv(folder / "coexistence.csv").drop_duplicates(["stations", "link"])
    rows = [
        [
            own.stations,
            own.link,
            _fixed(own.throughput_mbps),
            _fixed(own.sinr_loss_db, 1),
            own.trials,
            own.verdict,
        ]
        for own in table.sort_values("stations", kind="stable").itertuples()
    ]
    header = ["stations", "link", "throughput, Mbit/s", "SINR loss, dB", "trials", "verdict"]
    return markdown(header, rows)


def conformance(folder):
    table = pd.read_csv(folder / "conformance.csv")
    keys = ["prb", "layers", "waveform", "mcs", "channel"]
    rows = [
        [
            f"{prb}, {layers}, {_MODULATIONS[waveform]}",
            mcs,
            channel,
            *(f"{row.snr_db:.1f} ({row.required_db:.1f})" for row in own.itertuples()),
        ]
        for (prb, layers, waveform, mcs, channel), own in table.groupby(keys, sort=False)
    ]
    header = ["PRB, layers, waveform", "MCS", "channel", "2 antennas", "4 antennas", "8 antennas"]
    return markdown(header, rows)


def gaps(folder):
    names = {"delay_error_rate": "delay error rate", "doppler_rmse": "Doppler RMSE"}
    rows = [
        [names[own.metric], own.L, own.rho, own.paper_db, _fixed(own.nrisac_db, 2)]
        for own in pd.read_csv(folder / "gaps.csv").itertuples()
    ]
    return markdown(["metric", "L", "ρ", "paper", "nrisac"], rows)


# By the folder of the script that they come from.
OF_STUDIES = {
    "station": (steps, remedies, transmit_noise),
    "waveforms": (waveforms,),
    "link": (equalisers, noise),
    "tradeoff": (tradeoff,),
    "boundary": (boundary,),
    "backoff": (backoff,),
    "uav": (uav, uav_causes, uav_users),
    "conformance": (conformance,),
    "paper": (gaps,),
}
# These tools print their tables.
OF_TOOLS = {
    "hard_scenes": ["corpus.py"],
    "channel_estimators": ["estimators.py"],
    "wrong_verdicts": ["verdicts.py"],
    "recordings": ["recordings.py", "errors"],
    "calibration": ["calibration.py"],
    "fusion": ["fusion.py"],
}
