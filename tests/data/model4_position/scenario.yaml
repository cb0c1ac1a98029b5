name: position
seed: 3
carrier: {frequency_hz: 7e9, subcarrier_spacing_hz: 30e3, num_prb: 20}
link_budget: {transmit_power_dbm: 30}
sensing:
  num_prb: 10
  targets:
    - {position_m: [100, 30, 10], velocity_vector_mps: [-40, 10, 0]}
    - {range_m: [180, 260], velocity_mps: [-150, -100], rcs_m2: 20}
users: [{name: u, mcs: 5, snr_db: 10}]
decoder: fast
sweep: {sensing.targets.1.rcs_model: [paper, uav, vehicle]}
stop: {max_trials: 24}
