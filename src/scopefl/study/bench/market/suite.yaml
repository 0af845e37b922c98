# The market track. After a change here, run `scopefl bench --track market --update --methods ...`.
base:
  dataset: fashion_mnist
  dataset.train_size: 6000
  dataset.validation_size: 300
  dataset.test_size: 2000
  partition.alpha: 0.5
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1}
  clients: 40
  servers: 4
  capacity: 4
  devices: lognormal
  costs: lasting
  economy.budget: 360
  stop.spent: 14400
  rounds: 60
  mechanism: random
  chain: none
  device: cpu

worlds:
  truthful: {}
  learning: {strategy: learner, strategy.practice: 1000}

methods:
  random: {mechanism: random}
  ttc: {mechanism: ttc}
  proportional_share: {mechanism: proportional_share}
  rrafl: {mechanism: rrafl}
  posted_price: {mechanism: posted_price}
  coverage: {mechanism: coverage}
  auction: {mechanism: auction}

seeds: [0, 1, 2, 3, 4]
