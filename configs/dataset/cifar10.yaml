# @package _global_
dataset:
  name: cifar10
rounds: 40
model: deep_cnn
training:
  optimizer: sgd
  learning_rate: 0.02
  momentum: 0.9
  decay: 0.98
  batch_size: 16
