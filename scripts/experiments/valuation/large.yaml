# One server with 12 clients, whose exact Shapley values take 4,096 coalitions a round.
base:
  dataset: fashion_mnist
  dataset.train_size: 1920
  dataset.validation_size: 500
  dataset.test_size: 500
  partition.alpha: 0.5
  scenario: label_noise
  model: scopefl.study.bench.worlds:perceptron
  training.optimizer: sgd
  training.learning_rate: 0.1
  clients: 12
  servers: 1
  capacity: 12
  rounds: 3
  mechanism: random
  chain: none
methods: {large: {}}
seeds: [0, 1, 2, 3, 4]
