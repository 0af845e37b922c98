# Random selection gives every method the same clients, so that their contributions can be compared.
base:
  dataset: fashion_mnist
  dataset.train_size: 6000
  dataset.validation_size: 300
  dataset.test_size: 2000
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1}
  rounds: 15
  mechanism: random
  contribution: shapley
  scenario: label_flip
  scenario.fraction: 0.2
  chain: none
  executor.workers: 1
methods:
  none: {}
  noise 1: {privacy.noise: 1, privacy.scope: model, privacy.seed: 0}
  noise 2: {privacy.noise: 2, privacy.scope: model, privacy.seed: 0}
  noise 4: {privacy.noise: 4, privacy.scope: model, privacy.seed: 0}
tune:
  noise 1: &clips {privacy.clip: [0.1, 0.2, 0.4, 0.8]}
  noise 2: *clips
  noise 4: *clips
tuning_seeds: [100]
seeds: [0, 1, 2, 3, 4]
