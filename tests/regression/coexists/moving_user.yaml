# Equal powers, a moving user and a moving target.
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 20, fft_size: 256}
sensing:
  num_prb: 10
  snr_db: -18
  targets: [{range_m: 83.3, velocity_mps: 43}]
users:
  - name: phone
    mcs: 10
    snr_db: 10
    channel: {model: TDL-C, delay_spread_s: 100e-9, speed_mps: 14}
decoder: fast
coexistence: {max_sinr_loss_db: 1}
stop: {max_trials: 900}
