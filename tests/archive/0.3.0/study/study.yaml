base:
  clients: 6
  servers: 2
  capacity: 2
  rounds: 2
  model: own_methods:linear
  training: {optimizer: sgd, learning_rate: 0.1, epochs: 1}
  dataset.train_size: 300
  dataset.test_size: 100
  chain: none
  device: cpu
  executor.workers: 1
worlds:
  skewed: {partition.alpha: 0.5}
methods:
  Lottery: {mechanism: random}
  Timed: {mechanism: ttc_timed}
tune:
  Timed: {training.learning_rate: [0.03, 0.1]}
tuning_seeds: [9]
seeds: [0, 1]
baseline: Lottery
