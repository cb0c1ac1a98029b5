import numpy as np
import pytest

from nrisac.scenario.space_keys import AntennaArray
from nrisac.scene.geometry import direction
from nrisac.scene.panel import Panel
from nrisac.sionna_bridge import runtime

FULL = {"rows": 4, "columns": 3, "polarisations": 2, "element": "38.901"}
FULL["row_spacing_wavelengths"] = 0.8


def test_the_element_pattern():
    gains = Panel(AntennaArray(element=38.901)).gain(direction([0, 32.5, 65, 180], 0))
    assert 10 * np.log10(gains) == pytest.approx([8, 5, -4, -22])


@pytest.mark.parametrize(("bearing", "tilt"), [(0, 0), (130, 17)])
def test_every_ports_field_and_phase_are_those_of_sionna(phy, rng, bearing, tilt):
    tr38901, wavelength = phy.channel.tr38901, 299792458 / 4e9
    theirs = tr38901.PanelArray(
        4, 3, "dual", "cross", "38.901", 4e9, element_vertical_spacing=0.8, precision="double"
    )
    turning = tr38901.ChannelCoefficientsGenerator(4e9, theirs, theirs, False, precision="double")
    azimuth, elevation = rng.uniform(-180, 180, 50), rng.uniform(-85, 85, 50)
    toward, angles = direction(azimuth, elevation), np.radians([90 - elevation, azimuth])
    orientation = np.tile(np.radians([bearing, tilt, 0.0]), (50, 1))
    angles = [runtime.load()[0].constant(each) for each in angles]
    local = turning._gcs_to_lcs(orientation, *angles)
    fields = [
        turning._l2g_response(np.stack(each.field(*local), -1), orientation, *angles)[..., 0]
        for each in (theirs.ant_pol1, theirs.ant_pol2)
    ]
    places = theirs.ant_pos.numpy() @ turning._forward_rotation_matrix(orientation)[0].numpy().T
    phases = np.exp(2j * np.pi * toward @ places.T / wavelength)
    expected = np.repeat(np.stack(fields, 1), 12, axis=1) * phases[..., None]
    ours = Panel(AntennaArray(**FULL, bearing_deg=bearing, tilt_deg=tilt)).response(toward)
    assert np.allclose(ours, expected, atol=1e-6)


def test_a_port_is_the_tilted_sum_of_its_elements(rng):
    toward = direction(rng.uniform(-90, 90, 30), rng.uniform(-80, 80, 30))
    elements = Panel(AntennaArray(**FULL)).response(toward).reshape(30, -1, 2, 2)
    weights = np.exp(2j * np.pi * np.array([0.4, -0.4]) * np.sin(np.radians(12))) / np.sqrt(2)
    ports = Panel(AntennaArray(**FULL, port_rows=2, electrical_tilt_deg=12))
    assert np.allclose(ports.response(toward), np.einsum("npef,e->npf", elements, weights))
