# @package _global_
# 1,797 images that ship with scikit-learn. Clients have few, so they train more epochs.
dataset:
  name: digits
  validation_size: 200
training:
  learning_rate: 0.003
  epochs: 5
