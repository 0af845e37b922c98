# @package _global_
# Fashion-MNIST's settings, not tuned. The other splits are byclass, bymerge, digits, letters and mnist.
dataset:
  name: emnist
  split: balanced
rounds: 30
