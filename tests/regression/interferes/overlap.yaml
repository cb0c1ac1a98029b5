# The bands collide.
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 20, fft_size: 256, allow_overlap: true}
sensing:
  num_prb: 10
  start_prb: 0
  snr_db: -18
  targets: [{range_m: 83.3, velocity_mps: 43}]
users:
  - name: phone
    start_prb: 2
    num_prb: 10
    mcs: 10
    snr_db: 10
decoder: fast
stop: {max_trials: 64}
