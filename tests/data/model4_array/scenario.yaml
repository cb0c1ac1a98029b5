name: array
seed: 3
carrier: {frequency_hz: 4e9, subcarrier_spacing_hz: 30e3, num_prb: 20, num_symbols: 28}
station: {array: {rows: 2, columns: 4, polarisations: 2}}
sensing:
  num_prb: 10
  snr_db: -22
  remove_zero_doppler: true
  targets:
    - {range_m: [60, 120], velocity_mps: 90, azimuth_deg: 20, elevation_deg: 10}
    - {range_m: 260, velocity_mps: -120, azimuth_deg: -15, relative_power_db: 3, rcs_model: swerling1}
users: [{name: u, mcs: 5, snr_db: 10, azimuth_deg: 35, cfo_hz: 300}]
decoder: fast
sweep: {sensing.beam.azimuth_deg: [10, [-15, 20]]}
stop: {max_trials: 24}
