# @package _global_
# How the first release trained on CIFAR-10.
defaults:
  - /dataset/first/cifar10@_global_
  - override /dataset: cifar10
