# @package _global_
# Top trading cycles, with no pay for an update that shows no evidence of work.
defaults:
  - override /contribution: evidence
  - override /aggregation: equal_steps
  - override /bidding: recovering
mechanism:
  name: ttc_evidence
  function: ttc
  on_chain: true
  server_weights: {score: 0.6, latency: 0.2, ask: 0.2}
economy:
  scores: rank
  smoothing: 0.5
