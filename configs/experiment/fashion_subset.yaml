# @package _global_
# The small setting of the speed and robustness studies.
defaults:
  - override /dataset: fashion_mnist
dataset:
  train_size: 12000
  validation_size: 500
rounds: 12
