# @package _global_
# Your own images: give `path`, or a `function` that returns a torch Dataset.
dataset:
  name: custom
  function: null
  image_size: null
  validation_size: 200
