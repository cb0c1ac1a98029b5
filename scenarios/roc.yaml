# Detection against false alarms for a steady and a fluctuating target.
name: roc
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 10, fft_size: 128}
sensing:
  num_prb: 10
  snr_db: -20
  detection: {}
  targets:
    - {range_m: 83.3, velocity_mps: 43}
sweep:
  sensing.detection.false_alarm_rate: [1e-5, 1e-4, 1e-3, 1e-2]
  sensing.targets.0.rcs_model: [paper, swerling1, swerling3]
stop: {max_trials: 4000}
