# Uplink data 70 dB above the echo, with a 2 % frequency offset.
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 20, fft_size: 256}
sensing:
  num_prb: 10
  snr_db: -19
  targets: [{range_m: 83.3, velocity_mps: 43}]
users:
  - name: phone
    direction: uplink
    mcs: 10
    snr_db: 51
    cfo_hz: 600
decoder: fast
stop: {max_trials: 128}
