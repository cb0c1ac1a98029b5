"""Writes what Sionna RT itself makes of a panel, beside the paths from which nrisac forms it.

Run it where Sionna RT is installed: python tools/trace_references.py FOLDER. It writes the tests'
rt_panel_* files, and rt_dense.npz of a street whose walls scatter, for tools/recordings.py.
"""

import sys
from pathlib import Path

import numpy as np
from sionna import rt

sys.path.insert(0, str(Path(__file__).parents[1] / "scenarios"))
from trace_street import save, snapshot, street, traced

BEARING_DEG, TILT_DEG = 10, 8


def write(folder, stem, scene, radar):
    """The response is [receiving ports, sending ports, 2 times 0.25 ms apart, subcarriers]."""
    isotropic = scene.tx_array
    save(folder / f"{stem}.npz", [snapshot(traced(scene, 0, radar), scene, radar)])
    scene.tx_array = rt.PlanarArray(num_rows=2, num_cols=2, pattern="tr38901", polarization="cross")
    scene.rx_array = scene.tx_array if radar else isotropic
    turned = [np.radians(BEARING_DEG).item(), np.radians(TILT_DEG).item(), 0]
    scene.get("station").orientation = turned
    add = scene.add

    def add_turned(receiver):
        receiver.orientation = turned if radar else [0, 0, 0]
        add(receiver)

    scene.add = add_turned
    response = traced(scene, 0, radar).cfr(
        rt.subcarrier_frequencies(48, 30e3), 4e3, 2, not radar, out_type="numpy"
    )
    np.save(folder / f"{stem}_response.npy", response[0, :, 0])


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    write(folder, "rt_panel_user", street(), False)
    write(folder, "rt_panel_radar", street(), True)
    dense = street()
    for material in dense.radio_materials.values():
        material.scattering_coefficient = 0.3
    save(folder / "rt_dense.npz", [snapshot(traced(dense, 0, True, 240_000), dense, True)])
