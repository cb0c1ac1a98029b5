# A chirp 30 dB up, and a 5 % frequency offset at a user near its waterfall.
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
    cfo_hz: 1500
decoder: fast
stop: {max_trials: 128}
