# @package _global_
defaults:
  - override /contribution: evidence
bidding:
  name: coverage
  patience: 1.0
economy:
  scores: rank
