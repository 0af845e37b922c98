# 6 of 20 clients send an honest update times a factor.
base:
  experiment: fashion_subset
  dataset.train_size: 3200
  dataset.test_size: 2000
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1}
  clients: 20
  servers: 5
  rounds: 10
  chain: none
  mechanism: ttc_evidence
methods:
  times 1: {}
  times 0.01: {scenario: scaling, scenario.factor: 0.01}
  times 0.4: {scenario: scaling, scenario.factor: 0.4}
  times 3: {scenario: scaling, scenario.factor: 3}
  times 8: {scenario: scaling, scenario.factor: 8}
  times 1000: {scenario: scaling, scenario.factor: 1000}
seeds: [0]
