# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: random
  function: random
