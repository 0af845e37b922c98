# @package _global_
dataset:
  name: fashion_mnist
rounds: 30
