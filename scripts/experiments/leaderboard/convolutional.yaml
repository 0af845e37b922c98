# The leaderboard's best few, with a convolutional network on skewed data.
base:
  dataset: fashion_mnist
  dataset.train_size: 4000
  dataset.validation_size: 100
  dataset.test_size: 1000
  model: ../networks.py:half_cnn
  training.optimizer: sgd
  partition.alpha: 0.1
  servers: 3
  devices: lognormal
  devices.server_seconds_per_example: 0.0005
  stop.seconds: 120
  rounds: 1000
  test_every: 2
  chain: none
  device: cpu
  executor.workers: 1
worlds: {convolutional: {}}
methods: {random: {mechanism: random}}
tune:
  random:
    training.learning_rate: [0.05, 0.1]
    server_optimizer: [none, lookahead]
tuning_size: 1000
tune_over: 0.4
tuning_seeds: [100]
seeds: [0, 1, 2, 3, 4]
