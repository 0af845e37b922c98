# @package _global_
defaults:
  - override /contribution: influence
mechanism:
  name: ias
  function: ias
  on_chain: true
