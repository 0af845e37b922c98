# @package _global_
# CIFAR-10 with the first release's recipe. That release's sweeps go on with it.
defaults:
  - /dataset/cifar10@_global_
  - _self_
training:
  learning_rate: 0.01
  batch_size: 32
