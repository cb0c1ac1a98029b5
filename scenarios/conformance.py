"""The PUSCH minimum requirements of TS 38.104: the SNR for 70 % of the maximum throughput."""

import numpy as np
import pandas as pd

import nrisac
from nrisac.study import Study

study = Study("conformance", __doc__)
# Tables 8.2.1.2-3 and 8.2.2.2-1 of V16.4, as NVIDIA Aerial's test list has them.
# PRB, layers, waveform, MCS, channel, Doppler in Hz, and the SNR in dB for 2, 4 and 8 antennas.
REQUIREMENTS = [
    (106, 1, "cp_ofdm", 2, "TDL-B100", 400, (-2.1, -5.5, -8.5)),
    (106, 1, "cp_ofdm", 16, "TDL-C300", 100, (10.0, 6.2, 3.0)),
    (106, 1, "cp_ofdm", 20, "TDL-A30", 10, (12.4, 8.6, 5.5)),
    (106, 2, "cp_ofdm", 2, "TDL-B100", 400, (2.1, -1.8, -5.3)),
    (106, 2, "cp_ofdm", 16, "TDL-C300", 100, (18.3, 11.1, 6.9)),
    (25, 1, "dft_s_ofdm", 2, "TDL-B100", 400, (-2.4, -5.7, -8.5)),
]
FRACTION, LARGEST_LEAD_DB, STEP_DB = 0.7, 4.0, 0.6


def crossing(scenario: nrisac.Scenario, snrs_db: list[float], trials: int) -> list[float]:
    """Where the throughput and its two limits reach 70 %; NaN if that is outside these SNRs."""
    changes = {"sweep": {"users.0.snr_db": snrs_db}, "stop.max_trials": trials}
    rows = study.run(scenario.with_values(changes)).select("ue", "throughput_fraction")
    curves = (rows[column].cummax() for column in ("value", "ci_high", "ci_low"))
    return [np.interp(FRACTION, curve, snrs_db, np.nan, np.nan) for curve in curves]


def needed_db(scenario: nrisac.Scenario, required_db: float, trials: int) -> list[float]:
    """A short run finds the place, and a long one measures around it, wider if it must."""
    place = crossing(scenario, list(required_db + np.arange(-6, 3.0, 2)), max(trials // 8, 4))[0]
    for reach in (1, 2, 4):
        offsets = STEP_DB * np.arange(-reach, reach + 1)
        found = crossing(scenario, list(np.nan_to_num(place, nan=required_db) + offsets), trials)
        if np.isfinite(found).all():
            break
    return found


rows = []
for prb, layers, waveform, mcs, model, doppler_hz, limits in REQUIREMENTS:
    for antennas, required_db in zip((2, 4, 8), limits, strict=True):
        if study.quick and (prb, antennas) != (25, 2):
            continue
        user = {
            "name": "ue", "direction": "uplink", "waveform": waveform, "mcs": mcs,
            "snr_db": required_db, "num_layers": layers, "num_rx_antennas": antennas,
            "channel": {"model": model, "max_doppler_hz": doppler_hz},
            "harq": {"max_transmissions": 4},
        }  # fmt: skip
        scenario = nrisac.Scenario(
            seed=1,
            carrier={"frequency_hz": 2e9, "subcarrier_spacing_hz": 15e3, "num_prb": prb},
            users=[user],
            decoder="fast",
        )
        # Slow, flat fading needs the most trials; many antennas and layers the fewest.
        trials = 64 if study.quick else (1536 if doppler_hz == 10 else 768) // (antennas * layers)
        snr_db, low, high = needed_db(scenario, required_db, trials)
        channel = f"{model}, {doppler_hz} Hz"
        rows.append([prb, layers, waveform, mcs, channel, antennas, required_db, snr_db, low, high])

names = "prb layers waveform mcs channel antennas required_db snr_db ci_low ci_high"
table = pd.DataFrame(rows, columns=names.split())
table["lead_db"] = table.required_db - table.snr_db
table["met"] = table.lead_db >= 0
study.table("conformance", table.round(2))
with study.figure("conformance") as axes:
    for antennas, own in table.groupby("antennas"):
        spread = [own.snr_db - own.ci_low, own.ci_high - own.snr_db]
        axes.errorbar(own.required_db, own.snr_db, spread, fmt="o", label=f"{antennas} antennas")
    axes.axline((0, 0), slope=1, color="0.4", ls="--", label="requirement")
    axes.set(xlabel="SNR that TS 38.104 allows, dB", ylabel="SNR that nrisac needs, dB")
    axes.legend()
print(
    f"{table.met.sum()} of {len(table)} met, {(table.lead_db > LARGEST_LEAD_DB).sum()} by over 4 dB"
)
