# Three drones over an urban sector, located by a 32-port panel.
name: drones
seed: 1
carrier: {frequency_hz: 4e9, subcarrier_spacing_hz: 30e3, num_prb: 51, num_symbols: 224}
station:
  position_m: [0, 0, 25]
  array: {rows: 4, columns: 8, element: "38.901", tilt_deg: -20}
link_budget: {transmit_power_dbm: 49}
sensing:
  num_prb: 51
  symbol_step: 7
  environment: uma
  drop: {count: 3, height_m: [40, 150], speed_mps: [10, 30]}
  azimuth_search_deg: [-60, 60]
  elevation_search_deg: [0, 90]
  max_speed_mps: 30
  remove_zero_doppler: true
  detection: {false_alarm_rate: 1e-7, multipath_db: 15}
stop: {max_trials: 100}
