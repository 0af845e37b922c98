# @package _global_
# CIFAR-10's settings, not tuned.
defaults:
  - cifar10
  - _self_
dataset:
  name: svhn
