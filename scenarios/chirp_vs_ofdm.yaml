# The chirp against known QPSK as Doppler grows, with the matched and the classic receiver.
name: chirp-vs-ofdm
seed: 1
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 10, fft_size: 256}
sensing:
  num_prb: 10
  snr_db: -15
  max_speed_mps: 700
  targets:
    - {range_m: [50, 300], velocity_mps: 0}
sweep:
  sensing.targets.0.velocity_mps: [0, 50, 100, 150, 200, 250, 350, 450, 550, 650]
  sensing.waveform, sensing.receiver: [[chirp, matched], [ofdm, matched], [ofdm, classic]]
  sensing.snr_db: [-15, 15]
stop: {max_trials: 1000}
