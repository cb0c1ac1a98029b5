# A drone flies past three stations, which fuse their detections and track it.
name: flight
seed: 1
carrier: {frequency_hz: 4e9, subcarrier_spacing_hz: 30e3, num_prb: 12, num_symbols: 112}
stations:
  - {position_m: [0, 0, 25], array: {rows: 2, columns: 4, bearing_deg: 30}}
  - {position_m: [300, 0, 25], array: {rows: 2, columns: 4, bearing_deg: 150}}
  - {position_m: [150, 260, 25], array: {rows: 2, columns: 4, bearing_deg: 270}}
link_budget: {transmit_power_dbm: 36}
sensing:
  num_prb: 12
  symbol_step: 7
  max_speed_mps: 40
  elevation_search_deg: [0, 90]
  targets:
    - rcs_model: uav
      waypoints:
        - {time_s: 0, position_m: [60, 40, 60]}
        - {time_s: 4, position_m: [140, 70, 70]}
        - {time_s: 8, position_m: [200, 130, 90]}
        - {time_s: 12, position_m: [200, 190, 90]}
  track: {dwells: 24, interval_s: 0.5}
stop: {max_trials: 32}
