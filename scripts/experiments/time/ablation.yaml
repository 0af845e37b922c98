# What makes ttc_timed fast. Nothing is tuned, and the global server takes the plain mean.
base:
  dataset: fashion_mnist
  dataset.train_size: 12000
  dataset.validation_size: 500
  dataset.test_size: 2000
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1}
  clients: 100
  servers: 5
  devices: lognormal
  stop.seconds: 200
  rounds: 1000
  chain: none
  executor.workers: 1
methods:
  TTC, timed: {mechanism: ttc, bidding: timed, contribution: none}
  DA, timed: {mechanism: da, bidding: timed, contribution: none}
  TTC, the paper's: {mechanism: ttc}
  DA, the paper's: {mechanism: da}
  A lottery among the fastest quarter: {mechanism: fastest}
seeds: [0, 1, 2, 3, 4]
