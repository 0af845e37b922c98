dataset:
  name: digits
  path: null
  train_size: 300
  validation_size: 100
  test_size: null
mechanism:
  name: ttc_timed
  function: ttc_timed
  on_chain: true
  rest: 0.0
  patience: 0.8
contribution:
  name: shapley
aggregation:
  name: size
  at: top
scenario:
  name: replay_riders
  fraction: 0.34
  sigma: 0.001
clients: 6
servers: 2
capacity: 2
rounds: 3
seed: 0
partition:
  name: dirichlet
  alpha: 1.0
model: small_cnn
training:
  optimizer: sgd
  learning_rate: 0.1
  decay: 1.0
  momentum: 0.0
  epochs: 2
  batch_size: 16
  proximal: 0.0
  augment: false
economy:
  smoothing: 0.0
  min_quote: 20
  max_quote: 100
  client_weights:
    offer: 0.5
    latency: 0.5
  server_weights:
    score: 0.3333333333333333
    latency: 0.3333333333333333
    ask: 0.3333333333333333
latency:
  path: null
  min_ms: 100.0
  max_ms: 2000.0
  unit: null
stop:
  accuracy: null
  patience: null
chain:
  name: none
executor:
  name: local
  workers: 1
device: cpu
precision: float32
fast: true
out: /tmp/archive/0.2.0/interrupted-timed/stored
edge_rounds: 1
reach: null
topology:
  name: two_tier
devices:
  name: lognormal
  path: null
  seconds_per_example: 0.005
  mbps: 20.0
  server_mbps: 1000.0
  sigma: 0.6
availability:
  offline: 0.0
  join:
    fraction: 0.0
    round: null
  leave:
    fraction: 0.0
    round: null
deadline: null
tracker: null
on_round: null
