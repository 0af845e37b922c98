# 6 of 20 clients have one attack, and all have a seat.
base:
  experiment: fashion_subset
  dataset.train_size: 3200
  dataset.test_size: 1000
  clients: 20
  servers: 5
  rounds: 10
  test_every: 10
  chain: none
worlds:
  backdoor, perceptron: &perceptron
    model: scopefl.study.bench.worlds:perceptron
    training: {optimizer: sgd, learning_rate: 0.1}
    scenario: backdoor
  lazy, perceptron: {<<: *perceptron, scenario: lazy}
  backdoor, convolutional: {model: ../networks.py:half_cnn, scenario: backdoor}
  lazy, convolutional: {model: ../networks.py:half_cnn, scenario: lazy}
methods:
  ttc_evidence: {mechanism: ttc_evidence}
  random: {mechanism: random}
seeds: [0]
