# Whether it matters which server a client joins, when each server averages five times a round.
base:
  experiment: fashion_subset
  dataset: {train_size: 6000, test_size: 2000}
  partition.alpha: 0.1
  model: ../networks.py:half_cnn
  devices.mbps: 10
  edge_rounds: 5
  rounds: 6
  chain: none
methods:
  balanced: {mechanism: balanced}
  random: {mechanism: random}
seeds: [0, 1, 2, 3, 4]
