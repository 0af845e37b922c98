# Skewed data and unequal devices, with a convolutional network. No method is tuned.
base:
  experiment: fashion_subset
  dataset.train_size: 4000
  dataset.validation_size: 200
  dataset.test_size: 1000
  servers: 3
  devices: lognormal
  partition.alpha: 0.1
  stop.seconds: 60
  rounds: 1000
  chain: none
worlds: {convolutional: {model: ../networks.py:half_cnn}}
methods:
  coverage: {mechanism: coverage}
  ttc_timed: {mechanism: ttc_timed, contribution: none}
  random: {mechanism: random}
seeds: [0, 1]
