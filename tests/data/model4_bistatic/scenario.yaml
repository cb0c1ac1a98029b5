name: bistatic
seed: 3
carrier: {frequency_hz: 4e9, subcarrier_spacing_hz: 30e3, num_prb: 10}
sensing:
  num_prb: 10
  snr_db: -5
  bistatic: {position_m: [0, 100, 0], timing_offset_s: [-1e-6, 1e-6], cfo_hz: [-900, 900]}
  targets: [{position_m: [120, 60, 30], velocity_vector_mps: [-90, -20, 0]}]
sweep: {sensing.bistatic.array.columns: [1, 4]}
stop: {max_trials: 24}
