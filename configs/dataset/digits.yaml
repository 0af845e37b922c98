# @package _global_
# 1,797 images that ship with scikit-learn. A client holds about 25, so it takes more steps.
dataset:
  name: digits
  validation_size: 200
training:
  learning_rate: 0.003
  epochs: 5
