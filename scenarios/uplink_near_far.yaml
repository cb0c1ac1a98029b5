# An uplink user with a small frequency error, tens of dB above the echo.
name: uplink-near-far
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 24}
sensing:
  num_prb: 10
  snr_db: -19
  targets:
    - {range_m: 83.3, velocity_mps: 43}
users:
  - {name: phone, direction: uplink, num_prb: 10, mcs: 10, snr_db: 20, cfo_hz: 700}
decoder: fast
coexistence: {max_sinr_loss_db: 1}
sweep:
  users.phone.snr_db: [10, 20, 30, 40, 50]
  sensing.guard_prb: [0, 4]
stop: {max_trials: 2000}
