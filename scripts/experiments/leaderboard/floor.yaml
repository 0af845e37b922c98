# How the leaderboard's floor rises with the number of examples that the server has.
base:
  dataset: fashion_mnist
  dataset.train_size: 1000
  dataset.test_size: 2000
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1, schedule: cosine}
  clients: 1
  servers: 1
  rounds: 15
  test_every: 15
  chain: none
  executor.workers: 1
worlds:
  100 examples: {dataset.validation_size: 100}
  500 examples: {dataset.validation_size: 500}
  2000 examples: {dataset.validation_size: 2000}
methods:
  server only:
    mechanism: scopefl.study.bench.bounds:nobody
    contribution: none
    server_training: {epochs: 5, share: 0.99}
seeds: [0, 1, 2, 3, 4]
