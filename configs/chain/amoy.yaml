# Amoy, Polygon's test network. These settings are untested: see docs/nodes.md.
defaults:
  - rpc
  - _self_
chain_id: 80002
# In test POL. The chain's id keeps this from ever being spent on another chain.
max_cost: 10
confirmations: 5
timeout: 60
retries: 8
