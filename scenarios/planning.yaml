# For nrisac plan: the most data beside a radar that must see a drone at 250 m.
name: planning
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 51, num_symbols: 56}
link_budget: {transmit_power_dbm: 37, transmit_gain_dbi: 8, receive_gain_dbi: 8}
sensing:
  num_prb: 10
  slots: [0, 1]
  targets:
    - {range_m: 100, velocity_mps: 20, rcs_model: uav}
users:
  - name: near
    mcs: 16
    path_loss_db: 119
    channel: {model: TDL-C, delay_spread_s: 100e-9, speed_mps: 3}
  - {name: filler, share_chirp_band: true, mcs: 9, path_loss_db: 130}
decoder: fast
requirements:
  range_resolution_m: 40
  range_accuracy_m: 3
  velocity_resolution_mps: 45
  max_range_m: 250
  max_speed_mps: 45
  detection_probability: 0.9
  bler: 0.1
stop: {max_trials: 1000}
