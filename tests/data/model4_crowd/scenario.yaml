name: crowd
seed: 3
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 24, num_symbols: 28}
sensing:
  num_prb: 24
  snr_db: -5
  detection: {max_detections: 32}
  targets:
    - {range_m: [30, 330], velocity_mps: [-200, 200]}
    - &alike {range_m: [30, 330], velocity_mps: [-200, 200], relative_power_db: 0}
    - *alike
    - *alike
    - *alike
    - *alike
    - {range_m: [100, 200], velocity_mps: 40, rcs_model: uav, rcs_m2: 3}
    - {range_m: 150, velocity_mps: -30, relative_power_db: 0}
    - {range_m: 170, velocity_mps: -30, relative_power_db: 0}
    - {range_m: 190, velocity_mps: -30, relative_power_db: 0}
sweep: {sensing.remove_zero_doppler: [false, true]}
stop: {max_trials: 16}
