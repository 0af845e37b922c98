# A private Polygon network from Kurtosis (0xPolygon/kurtosis-pos). These settings are
# untested: see docs/nodes.md. For ethpandaops/ethereum-package, add chain.chain_id=3151908.
defaults:
  - rpc
  - _self_
chain_id: 4927
max_cost: 1000
confirmations: 2
