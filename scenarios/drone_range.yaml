# How far a small drone is detected, from a link budget.
name: drone-range
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 10, fft_size: 256}
link_budget: {transmit_power_dbm: 30, transmit_gain_dbi: 5, receive_gain_dbi: 5, noise_figure_db: 5}
sensing:
  num_prb: 10
  max_speed_mps: 60
  detection: {false_alarm_rate: 1e-5}
  targets:
    - {range_m: 100, velocity_mps: [10, 45], rcs_model: uav}
sweep:
  sensing.targets.0.range_m: {start: 75, stop: 350, step: 25}
  carrier.num_symbols: [14, 140]
stop: {max_trials: 1000}
