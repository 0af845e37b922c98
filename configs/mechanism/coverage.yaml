# @package _global_
defaults:
  - override /contribution: evidence
  - override /aggregation: covering
  - override /bidding: coverage
mechanism:
  name: coverage
  function: vcg
  on_chain: true
economy:
  scores: rank
