# A TDD cell at 3.5 GHz with real hardware, which senses in the last symbol of each downlink slot.
name: tdd_cell
seed: 1
carrier:
  frequency_hz: 3.5e9
  subcarrier_spacing_hz: 30e3
  num_prb: 51
  num_symbols: 140
  tdd: {pattern: DDDSU, special: [10, 2, 2]}
link_budget: {transmit_power_dbm: 40, transmit_gain_dbi: 15, receive_gain_dbi: 15}
impairments:
  amplifier: {backoff_db: 9}
  transmit_noise_dbc: -45
  phase_noise: {model: "38.803"}
  isolation_db: 95
  leak_delay_s: 10e-9
  saturation_dbm: -28
sensing:
  num_prb: 51
  symbols: [13]
  guard_symbols: 1  # keeps the building's echo of the data out of the sensing symbol
  max_range_m: 300
  max_speed_mps: 35
  remove_zero_doppler: true
  detection: {false_alarm_rate: 1e-6}
  targets:
    - {range_m: [100, 200], velocity_mps: [12, 25], rcs_m2: 0.05}
  clutter:
    - {range_m: 600, rcs_m2: 1000}
users:
  - name: down
    share_chirp_band: true
    load: 0.5
    mcs: 16
    path_loss_db: 130
    channel: {model: TDL-C, delay_spread_s: 100e-9, speed_mps: 1}
  - name: up
    direction: uplink
    mcs: 8
    snr_db: 12
    channel: {model: TDL-C, delay_spread_s: 100e-9, speed_mps: 1}
coexistence: {max_sinr_loss_db: 1, margin: 0.02}
decoder: fast
stop: {max_trials: 400}
