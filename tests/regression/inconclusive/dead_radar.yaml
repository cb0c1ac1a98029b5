# The radar only guesses, yet in this gate it errs less than 90 % of the time.
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 20, fft_size: 256}
sensing:
  num_prb: 10
  snr_db: -60
  estimator: peak
  max_range_m: 200
  targets: [{range_m: 83.3, velocity_mps: 43}]
users:
  - name: phone
    mcs: 10
    snr_db: 10
decoder: fast
stop: {max_trials: 400}
