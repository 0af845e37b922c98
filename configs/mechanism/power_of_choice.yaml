# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: power_of_choice
  function: power_of_choice
  candidates: 1.25
  probe: true
