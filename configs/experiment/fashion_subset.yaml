# @package _global_
# A subset of Fashion-MNIST, for quick comparisons.
defaults:
  - override /dataset: fashion_mnist
dataset:
  train_size: 12000
  validation_size: 500
rounds: 12
