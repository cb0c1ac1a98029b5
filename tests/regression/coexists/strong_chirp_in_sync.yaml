# With no offset, even a chirp 30 dB up leaves a user at its waterfall alone.
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 20, fft_size: 256}
sensing:
  num_prb: 10
  snr_db: -40
  power_offset_db: 30
  targets: [{range_m: 83.3, velocity_mps: 43}]
users:
  - name: phone
    mcs: 10
    snr_db: 4
decoder: fast
coexistence: {max_sinr_loss_db: 1}
stop: {max_trials: 400}
