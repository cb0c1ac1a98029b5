"""Plug-in: a direct ray and a reflection ahead of the user, beside AWGN and TDL-A."""

import numpy as np

import nrisac
from nrisac.study import Study


@nrisac.register_channel("two_rays")
def two_rays(link, rng, detour_m=30.0, reflected_share=0.4):
    phases = np.exp(2j * np.pi * rng.random((link.num_antennas, 2)))
    gains = np.sqrt([1 - reflected_share, reflected_share]) * phases
    return gains, [0, detour_m / 299_792_458], [-link.max_doppler_hz, link.max_doppler_hz]


if __name__ == "__main__":
    study = Study("own_channel", __doc__)
    scenario = nrisac.Scenario(
        carrier={"frequency_hz": 7e9, "subcarrier_spacing_hz": 30e3, "num_prb": 10},
        users=[{"name": "car", "mcs": 10, "snr_db": 6, "channel": {"speed_mps": 14}}],
        decoder="fast",
        sweep={"users.car.channel.model": ["two_rays", "AWGN", "TDL-A"]},
        stop={"max_trials": 64 if study.quick else 2000},
    )
    results = study.run(scenario)
    study.table("own_channel", results.select("car", "bler"))
    with study.figure("own_channel") as ax:
        nrisac.plot.metric(results, "car", "bler", ax)
