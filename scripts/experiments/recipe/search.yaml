# Eight epochs each. With two servers a round has a fifth as many clients as with ten.
base:
  dataset: cifar10
  dataset.test_size: 10
  mechanism: random
  chain: none
  precision: bfloat16
  servers: 2
  rounds: 8
  training: {decay: 0.98, epochs: 1, augment: false}
methods:
  rate 0.01, batch 32:
    training: {learning_rate: 0.01, batch_size: 32}
  rate 0.04, batch 32:
    training: {learning_rate: 0.04, batch_size: 32}
  rate 0.1, batch 32:
    training: {learning_rate: 0.1, batch_size: 32}
  rate 0.02, batch 16:
    training: {learning_rate: 0.02, batch_size: 16}
  rate 0.05, batch 16:
    training: {learning_rate: 0.05, batch_size: 16}
  rate 0.04, batch 32, decay 0.9:
    training: {learning_rate: 0.04, batch_size: 32, decay: 0.9}
  rate 0.04, batch 32, 2 epochs:
    training: {learning_rate: 0.04, batch_size: 32, epochs: 2}
    rounds: 4
  rate 0.04, batch 32, augmented:
    training: {learning_rate: 0.04, batch_size: 32, augment: true}
seeds: [100]
