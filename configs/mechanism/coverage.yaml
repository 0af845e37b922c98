# @package _global_
# Selects clients so that every class is in every round, and limits the round's time.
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
