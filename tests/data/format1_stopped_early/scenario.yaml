format_version: 1
name: stopped early
seed: 5
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 8}
sensing:
  num_prb: 4
  snr_db: -16
  estimator: peak
  targets:
    - {range_m: 130, velocity_mps: 43}
    - {range_m: 300, velocity_mps: -130, relative_power_db: 0}
users:
  - {name: phone, direction: uplink, mcs: 10, snr_db: 3.8, cfo_hz: 300}
decoder: fast
coexistence: {margin: 0.05}
stop: {max_trials: 2000, min_errors: 10}
