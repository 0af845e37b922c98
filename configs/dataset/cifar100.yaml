# @package _global_
# CIFAR-10's settings, not tuned. `label: coarse` gives the 20 superclasses.
defaults:
  - cifar10
  - _self_
dataset:
  name: cifar100
  label: fine
