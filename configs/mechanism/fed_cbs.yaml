# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: fed_cbs
  function: fed_cbs
  exploration: 10.0
  power: 1.0
