# A BLER curve down to 1e-4, each point stopping at 50 errors.
name: bler-curve
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 20}
users:
  - name: phone
    mcs: 10
    snr_db: 10
    channel: {model: TDL-C, delay_spread_s: 100e-9, speed_mps: 3}
decoder: fast
sweep:
  users.phone.snr_db: {start: 4, stop: 20, step: 2}
stop: {max_trials: 500000, min_errors: 50}
