# Parts of an epoch, which are cheap enough to train at all ten servers.
base:
  dataset: cifar10
  dataset.test_size: 10
  mechanism: random
  chain: none
  precision: bfloat16
  servers: 10
  rounds: 12
  training: {decay: 0.98, epochs: 1, augment: false}
methods:
  rate 0.01, batch 8, decay 0.99, 0.25 epochs:
    training: {learning_rate: 0.01, batch_size: 8, decay: 0.99, epochs: 0.25}
  rate 0.02, batch 8, decay 0.99, 0.25 epochs:
    training: {learning_rate: 0.02, batch_size: 8, decay: 0.99, epochs: 0.25}
  rate 0.02, batch 16, decay 0.99, 0.3 epochs:
    training: {learning_rate: 0.02, batch_size: 16, decay: 0.99, epochs: 0.3}
  rate 0.04, batch 16, decay 0.99, 0.3 epochs:
    training: {learning_rate: 0.04, batch_size: 16, decay: 0.99, epochs: 0.3}
    rounds: 40
  rate 0.03, batch 16, decay 0.99, 0.5 epochs:
    training: {learning_rate: 0.03, batch_size: 16, decay: 0.99, epochs: 0.5}
    rounds: 40
seeds: [100]
