# Uplink data 70 dB above the echo is harmless while it stays orthogonal.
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
    timing_offset_s: 1e-6
decoder: fast
coexistence: {max_sinr_loss_db: 1}
stop: {max_trials: 400}
