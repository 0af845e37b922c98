# The recipe from which the search began, and the most promising ones, for longer.
base:
  dataset: cifar10
  dataset.test_size: 10
  mechanism: random
  chain: none
  precision: bfloat16
  servers: 2
  rounds: 40
  training: {decay: 0.98, epochs: 1, augment: false}
methods:
  rate 0.01, batch 32:
    training: {learning_rate: 0.01, batch_size: 32}
  rate 0.04, batch 32:
    training: {learning_rate: 0.04, batch_size: 32}
    rounds: 16
  rate 0.01, batch 8, decay 0.95:
    training: {learning_rate: 0.01, batch_size: 8, decay: 0.95}
    rounds: 16
  rate 0.02, batch 16:
    training: {learning_rate: 0.02, batch_size: 16}
  rate 0.02, batch 16, decay 0.95:
    training: {learning_rate: 0.02, batch_size: 16, decay: 0.95}
seeds: [100]
