# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: proportional_share
  function: proportional_share
  value: size
