dataset:
  name: digits
  path: null
  train_size: 300
  validation_size: 100
mechanism:
  name: ttc
  function: ttc
  on_chain: true
contribution:
  name: custom
  function: /tmp/archive/own_methods.py:drop_in_loss
aggregation:
  name: size
scenario:
  name: honest
  fraction: 0.0
clients: 6
servers: 2
capacity: 2
rounds: 2
seed: 0
partition:
  name: dirichlet
  alpha: 1.0
model: /tmp/archive/own_methods.py:linear
training:
  optimizer: sgd
  learning_rate: 0.1
  decay: 1.0
  momentum: 0.0
  epochs: 2
  batch_size: 16
  proximal: 0.0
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
out: /tmp/archive/0.1.0/plugin/stored
