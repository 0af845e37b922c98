# @package _global_
dataset:
  name: mnist
rounds: 18
