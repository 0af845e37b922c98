dataset:
  name: digits
  path: null
  train_size: 300
  validation_size: 100
  test_size: null
mechanism:
  name: ttc
  function: ttc
  on_chain: true
contribution:
  name: shapley
  utility: null
aggregation:
  name: size
  at: top
scenario:
  name: honest
  fraction: 0.0
clients: 6
servers: 2
capacity: 2
rounds: 3
seed: 0
partition:
  name: dirichlet
  alpha: 1.0
  path: null
model: own_methods:linear
training:
  optimizer: sgd
  learning_rate: 0.1
  decay: 1.0
  momentum: 0.0
  epochs: 2
  batch_size: 16
  proximal: 0.0
  augment: false
  schedule: constant
  weight_decay: 0.0
  clip: null
  loss: null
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
  scores: minmax
latency:
  path: null
  min_ms: 100.0
  max_ms: 2000.0
  unit: null
stop:
  accuracy: null
  patience: null
  seconds: null
chain:
  name: embedded
  sealed: false
executor:
  name: local
  workers: 1
device: cpu
precision: float32
fast: true
out: /tmp/archive/0.3.0/interrupted/stored
edge_rounds: 1
reach: null
topology:
  name: two_tier
devices:
  name: equal
  path: null
  seconds_per_example: 0.005
  mbps: 20.0
  server_mbps: 1000.0
  shared_mbps: null
  compute_watts: 2.0
  radio_watts: 1.0
positions:
  name: none
  clients: null
  servers: null
  range: null
  speed: 0.0
  spacing: 200.0
availability:
  offline: 0.0
  join:
    fraction: 0.0
    round: null
  leave:
    fraction: 0.0
    round: null
deadline: null
quorum: null
late: drop
staleness_power: 0.5
tracker: null
on_round: null
bidding:
  name: paper
algorithm:
  name: plain
server_optimizer:
  name: none
compression:
  name: none
privacy:
  clip: null
  noise: 0.0
  delta: 1.0e-05
task: classification
finetune:
  name: all
metrics: null
test_every: 1
