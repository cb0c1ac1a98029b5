format_version: 1
name: model six
seed: 3
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 12, fft_size: 256}
sensing:
  num_prb: 4
  guard_prb: 1
  snr_db: -12
  detection: {false_alarm_rate: 1e-2}
  targets:
    - {range_m: [80, 200], velocity_mps: 43, rcs_model: uav}
users:
  - {name: car, num_prb: 4, mcs: 5, snr_db: 6, channel: {model: TDL-A, speed_mps: 14}}
  - {name: phone, direction: uplink, mcs: 10, snr_db: 4.5, cfo_hz: 300}
impairments: {amplifier: {backoff_db: 6}}
decoder: fast
sweep:
  users.car.snr_db: [2, 6]
stop: {max_trials: 100}
