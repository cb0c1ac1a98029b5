"""Traces the two paths files of street.yaml. It needs Sionna RT, and not nrisac.

A station on a 12 m mast looks down Sionna RT's simple street canyon. A car drives toward it, and a
user walks away along the pavement.
"""

import numpy as np
from sionna import rt

STATION_M, USER_M, CAR_M = np.array([[-60, 0, 12], [10, 6, 1.5], [25, -3, 0]], float)
USER_MPS, CAR_MPS = np.array([[1.5, 0, 0], [-14, 0, 0]], float)
TIMES_S = 0.25 * np.arange(8)
ANGLES = "theta_t", "phi_t", "theta_r", "phi_r"


def street():
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 3.5e9
    # A vertical and a horizontal isotropic antenna at each end give the polarisation matrix.
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="VH"
    )
    metal = rt.ITURadioMaterial("bodywork", "metal", thickness=0.01, scattering_coefficient=0.5)
    scene.edit(add=rt.SceneObject(fname=rt.scene.low_poly_car, name="car", radio_material=metal))
    scene.get("car").velocity = CAR_MPS.tolist()
    scene.add(rt.Transmitter("station", STATION_M.tolist()))
    return scene


def traced(scene, time_s, radar, samples=10**6):
    """The paths back to the station for the `radar`, or else those to the user."""
    car = scene.get("car")
    car.position = (CAR_M + CAR_MPS * time_s + [0, 0, 0.775]).tolist()
    place_m, velocity_mps = (
        (STATION_M, np.zeros(3)) if radar else (USER_M + USER_MPS * time_s, USER_MPS)
    )
    scene.add(rt.Receiver("receiver", place_m.tolist(), velocity=velocity_mps.tolist()))
    paths = rt.PathSolver()(
        scene, max_depth=2, samples_per_src=samples, los=not radar, refraction=False,
        diffuse_reflection=radar,
    )  # fmt: skip
    scene.remove("receiver")
    return paths


def snapshot(paths, scene, radar):
    """The radar needs the whole delays. A user's receiver times itself on its first path."""
    gains, delays_s = paths.cir(normalize_delays=not radar, out_type="numpy")
    found = {"gain": gains[0, :, 0, :, :, 0], "delay_s": delays_s[0, 0]}
    found["doppler_hz"] = paths.doppler.numpy()[0, 0]
    found |= {name: getattr(paths, name).numpy()[0, 0] for name in ANGLES}
    if radar:
        found["target"] = (paths.objects.numpy()[:, 0, 0] == scene.get("car").object_id).any(axis=0)
    return found


def save(name, snapshots, **others):
    """Snapshots with fewer paths are padded with gains of zero."""
    most = max(len(each["delay_s"]) for each in snapshots)

    def padded(values):
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, most - values.shape[-1])])

    arrays = {key: [padded(each[key]) for each in snapshots] for key in snapshots[0]}
    np.savez_compressed(name, **arrays, **others)
    print(f"Wrote {name}, with up to {most} paths a snapshot")


if __name__ == "__main__":
    scene = street()
    for name, radar in (("street_radar.npz", True), ("street_user.npz", False)):
        snapshots = [snapshot(traced(scene, time_s, radar), scene, radar) for time_s in TIMES_S]
        save(name, snapshots, time_s=TIMES_S)
