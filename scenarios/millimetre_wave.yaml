# A TDD cell at 28 GHz with phase noise, where a chirp band lies beside a 64-QAM user with PT-RS.
name: millimetre_wave
seed: 1
carrier:
  frequency_hz: 28e9
  subcarrier_spacing_hz: 120e3
  num_prb: 66
  tdd: {pattern: DDDSU}
link_budget: {transmit_power_dbm: 30, transmit_gain_dbi: 23, receive_gain_dbi: 23}
impairments:
  amplifier: {backoff_db: 10}
  transmit_noise_dbc: -45
  phase_noise: {model: "38.803"}
  isolation_db: 100
  leak_delay_s: 2e-9
  saturation_dbm: -28
sensing:
  num_prb: 16
  guard_prb: 1
  max_range_m: 80  # the cyclic prefix ends at 88 m
  max_speed_mps: 40
  remove_zero_doppler: true
  detection: {false_alarm_rate: 1e-6}
  targets:
    - {range_m: [50, 75], velocity_mps: [12, 30], rcs_m2: 0.01}
users:
  - name: user
    mcs: 20
    snr_db: 26
    phase_noise: {model: "38.803"}
    ptrs: true
    channel: {model: TDL-D, delay_spread_s: 10e-9, speed_mps: 1}
coexistence: {max_sinr_loss_db: 1, margin: 0.02}
decoder: fast
stop: {max_trials: 400}
