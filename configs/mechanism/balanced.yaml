# @package _global_
defaults:
  - override /contribution: none
mechanism:
  name: balanced
  function: balanced
