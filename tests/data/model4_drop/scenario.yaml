name: drop
seed: 3
carrier: {frequency_hz: 4e9, subcarrier_spacing_hz: 30e3, num_prb: 24, num_symbols: 224}
station:
  position_m: [0, 0, 25]
  array: {rows: 4, columns: 4, element: "38.901"}
link_budget: {transmit_power_dbm: 52}
sensing:
  num_prb: 24
  waveform: prs
  symbols: [13]
  drop: {count: 3}
  max_speed_mps: 35
  remove_zero_doppler: true
  azimuth_search_deg: [-60, 60]
  elevation_search_deg: [0, 90]
  detection: {false_alarm_rate: 1e-7, multipath_db: 15, expected_rcs_m2: 0.052}
sweep: {sensing.environment: [free_space, uma]}
stop: {max_trials: 6}
