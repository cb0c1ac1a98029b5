import numpy as np

from nrisac.sionna_bridge.channels import draw_paths


def test_draws_depend_on_the_seed_and_leave_the_callers_generator_alone(phy):
    phy.config.seed = 3
    expected = phy.config.tf_rng.normal([4]).numpy()
    phy.config.seed = 3
    first, again, other = (
        draw_paths("TDL-A", 1, "downlink", 2, 1, 1.0, seed)[0] for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.allclose(first, other)
    assert np.array_equal(phy.config.tf_rng.normal([4]), expected)
