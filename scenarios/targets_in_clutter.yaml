# Three targets among buildings, with and without clutter removal and cancellation.
name: targets-in-clutter
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 24, num_symbols: 56}
sensing:
  num_prb: 24
  snr_db: 5
  max_speed_mps: 80
  remove_zero_doppler: true
  detection: {method: os, false_alarm_rate: 1e-5}
  targets:
    - {range_m: 100, velocity_mps: 26, rcs_m2: 10}
    - {range_m: 152, velocity_mps: 26, relative_power_db: -30}  # three range cells behind the first
    - {range_m: [200, 220], velocity_mps: [-45, -20], rcs_m2: 1, rcs_model: swerling3}
  clutter:
    - {range_m: 60, rcs_m2: 100}
    - {range_m: 160, rcs_m2: 3000}
    - {range_m: 230, rcs_m2: 10000}
sweep:
  sensing.remove_zero_doppler: [true, false]
  sensing.detection.cancellation: [true, false]
stop: {max_trials: 256}
