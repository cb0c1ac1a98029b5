# A ray-traced street: one station senses a car and serves a user. trace_street.py makes its files.
carrier: {frequency_hz: 3.5e+9, subcarrier_spacing_hz: 30.0e+3, num_prb: 51, num_symbols: 140}
station:
  position_m: [-60, 0, 12]
  array: {rows: 2, columns: 4, element: "38.901", tilt_deg: 8}
link_budget: {transmit_power_dbm: 10}
sensing:
  num_prb: 24
  symbols: [6, 13]
  paths_file: street_radar.npz
  remove_zero_doppler: true
  max_range_m: 150
  max_speed_mps: 30
  detection: {false_alarm_rate: 1.0e-5, multipath_db: 3}
users:
  - name: walker
    mcs: 20
    num_prb: 12
    azimuth_deg: 5
    elevation_deg: -8
    channel: {paths_file: street_user.npz}
decoder: fast
stop: {max_trials: 400}
