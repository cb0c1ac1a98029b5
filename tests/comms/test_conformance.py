"""Some PUSCH requirements of TS 38.104: each is met, by no more than 4 dB."""

import pytest

from tests.helpers import link, run


@pytest.mark.parametrize(
    ("spacing_hz", "prb", "fields", "model", "doppler_hz", "required_db"),
    [
        (15e3, 106, {"mcs": 16}, "TDL-C300", 100, 10.0),
        (15e3, 106, {"mcs": 20}, "TDL-A30", 10, 12.4),
        (15e3, 106, {"mcs": 16, "num_layers": 2, "num_rx_antennas": 4}, "TDL-C300", 100, 11.1),
        (
            30e3,
            24,
            {"mcs": 2, "waveform": "dft_s_ofdm", "num_rx_antennas": 8},
            "TDL-B100",
            400,
            -8.4,
        ),
    ],
    ids=str,
)
def test_70_percent_of_the_throughput(spacing_hz, prb, fields, model, doppler_hz, required_db):
    fields = {
        "num_rx_antennas": 2,
        "direction": "uplink",
        "harq": {"max_transmissions": 4},
    } | fields
    case = link(
        96 if doppler_hz == 10 else 24,
        {"subcarrier_spacing_hz": spacing_hz, "num_prb": prb, "fft_size": None},
        {"sweep": {"users.0.snr_db": [required_db - 4, required_db]}},
        channel={"model": model, "max_doppler_hz": doppler_hz},
        **fields,
    )
    rows = run(case).select("u", "throughput_fraction")
    assert rows.value[0] < 0.7 < rows.ci_low[1]
