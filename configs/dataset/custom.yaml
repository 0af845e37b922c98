# @package _global_
# Your own data: give `path`, or a `function` that returns it. docs/data.md shows each form.
dataset:
  name: custom
  validation_size: auto
training:
  learning_rate: null  # 0.003 for rows of features, 5e-5 for all of a pretrained model, else 0.001
