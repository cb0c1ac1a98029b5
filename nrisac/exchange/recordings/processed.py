"""What `process` returns, and the tables of detections that it is made of."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from nrisac.arrays import Array, to_db
from nrisac.sensing import receiver
from nrisac.sensing.detections import Detections
from nrisac.sensing.observation import Observation
from nrisac.setup.radar.sensing import Detecting

DETECTION_COLUMNS = ["dwell", "time_s", "range_m", "velocity_mps", "snr_db"]


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """The power [frames, V] over its median, in dB, at `times_s` and `dopplers_hz`."""

    power_db: Array
    times_s: Array
    dopplers_hz: Array


@dataclass(frozen=True, eq=False)
class Processed:
    """What `process` has found in IQ samples or in channel estimates.

    Attributes:
        detections: The table of detections.csv. Its `snr_db` is that of the echo after integration.
            An array adds `azimuth_deg`, `elevation_deg`, `x_m`, `y_m` and `z_m`, and channel
            estimates add `doppler_hz`.
        map_db: The power over the noise, [V, D], averaged over the dwells. A direct path that was
            locked on is left out.
        velocities_mps: The map's velocities, [V].
        ranges_m: The map's ranges, [D].
        start_sample: Where the first dwell starts.
        start_found: Whether the direct path gave that start.
        dwells: The number of dwells that were processed.
        skipped_dwells: The number that were left out, as samples or snapshots were missing.
        unused_samples: The number after the last whole dwell.
        warnings: What could not be corrected or checked, and what to do about it.
        synchronisation: For IQ with a direct path, a row for each dwell with its `start_sample`,
            `carrier_offset_hz`, `clock_drift_ppm`, `phase_drift_deg` and `direct_snr_db`. For
            channel estimates, each snapshot has its `delay_s`, `phase_deg` and `gain_db`.
        carrier_offset_hz: The mean amount by which the sender's carrier lies above the receiver's,
            if it was measured.
        clock_drift_ppm: Likewise, by which the receiver's sample clock is faster than the sender's.
        port_gains: The direct path's complex gain at each port, over that at the first. From a
            source on the boresight, this is the `calibration` for other recordings.
        clutter_removed_db: For channel estimates, their power over what is left without the static
            paths.
        spectrogram: For channel estimates, the Doppler spectrum over time. It has `power_db`
            [frames, V], `times_s` and `dopplers_hz`.

    Examples:
        >>> files = nrisac.export_iq(scenario, "iq")
        >>> list(nrisac.process("iq/station_rx.sigmf-meta").detections)
        ['dwell', 'time_s', 'range_m', 'velocity_mps', 'snr_db']
    """

    detections: pd.DataFrame
    map_db: Array = field(repr=False)
    ranges_m: Array = field(repr=False)
    velocities_mps: Array = field(repr=False)
    start_sample: float
    start_found: bool
    dwells: int
    skipped_dwells: int
    unused_samples: int
    warnings: tuple[str, ...] = ()
    synchronisation: pd.DataFrame | None = field(repr=False, default=None)
    carrier_offset_hz: float | None = None
    clock_drift_ppm: float | None = None
    port_gains: Array | None = field(repr=False, default=None)
    clutter_removed_db: float | None = None
    spectrogram: Spectrogram | None = field(repr=False, default=None)


def detected(detector: Detecting, dwells: Observation, rng: np.random.Generator) -> Detections:
    """With every echo's SNR, and the strongest first."""
    echoes = receiver.detect(detector.part, dwells, detector.settings, rng)
    return receiver.completed(echoes, dwells).strongest(echoes.used.shape[1])


def table_of(
    echoes: Detections, listed: Array, dwells: dict[str, Array], values: dict[str, Array]
) -> pd.DataFrame:
    """A row for each echo that is `listed` [B, K], from columns [B] and [B, K]."""
    rows, columns = np.nonzero(listed)
    values = values | {"snr_db": to_db(echoes.snr * echoes.noise)}
    return pd.DataFrame(
        {name: own[rows] for name, own in dwells.items()}
        | {name: own[rows, columns] for name, own in values.items()}
    )


def full_list_warning(full_dwells: int, detector: Detecting) -> list[str]:
    if not full_dwells:
        return []
    return [
        f"{full_dwells} dwell(s) had more than {detector.settings.max_detections} detections, and "
        "the weakest are missing; raise sensing.detection.max_detections"
    ]
