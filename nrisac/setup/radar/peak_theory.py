"""The errors of the paper's estimator in closed form, for the points where that holds."""

from nrisac.sensing.theory.bounds import peak_errors
from nrisac.setup.point import Setup


def predict_peak_errors(setup: Setup) -> dict[str, float]:
    sensing = setup.sensing
    if (
        not sensing
        or not sensing.as_in_paper
        or len(sensing.targets) != 1
        or sensing.has_own_bounds
    ):
        return {}
    target, dwell = sensing.targets[0], sensing.dwell
    cells = [delay * dwell.num_subcarriers / dwell.fft_size for delay in target.delay]
    on_grid = all(
        low == high and abs(grid - low).min() < 1e-3 * step
        for (low, high), grid, step in (
            (cells, dwell.paper_cells.delays, 1.0),
            (target.doppler, dwell.paper_cells.dopplers, dwell.doppler_cell),
        )
    )
    steady = target.target.rcs_model == "paper" and target.target.rcs_correlation == 1
    plain = not (sensing.clutter or dwell.beyond_span) and len(dwell.times) == dwell.num_bins
    plain &= (sensing.signal.unit_modulus) or sensing.signal.flat_pilot is not None
    plain &= sensing.joint_radar is sensing.radar and (sensing.epoch is None or dwell.migration > 0)
    if not (on_grid and steady and plain):
        return {}
    errors = peak_errors(dwell, setup.echo_snr * sensing.boost, target.doppler[0])
    return dict(zip(("delay_error_rate", "doppler_rmse"), errors, strict=True))
