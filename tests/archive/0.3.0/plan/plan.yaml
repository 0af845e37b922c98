version: 0.3.0
coordinator: '0xfE1Cce9c53A911EF9C9deb0e38923Fba6eF6c60d'
clients:
- account: '0x95EB9b1401f654DD0C8c536E69c760A7Ec3ddbB4'
  node: '0x025fa096b6242b2d8ba25c2b299a12124becbfc95d5717c3838781f54777dd3f7958ab1894be495758345a87666fc672ee'
  examples: 35
  name: null
- account: '0x9BA204a38eBE7278d5c64E387d5268aB5d4D1Fd6'
  node: '0x0211c7fbcec08e3c72bd0658a721e7d9ec91dea1dcdf4768b4f3c5d0271c2cd750ee559b4e8a1168d85876f3b2216e243e'
  examples: 31
  name: null
- account: '0xA3F92c94Cdbd1a2Dd5f303Fa66f3D68E0f925B1d'
  node: '0x0359a9bc51b79013dae4b0abb0b6ce32767a4e67fb5fb76436335faa0d3cc9a23acc8ad2189210b55f829c7d77540cd5e6'
  examples: 54
  name: null
servers:
- account: '0x36a39a8154BcF04C9f25A353D87Ce4Ad4AF7d76c'
  node: '0x02666b123b070c5c5451c98a2e5258237077ab7832947a080ded38331350a6001751e90a26d1742c6677d5dd96840a06c3'
  examples: null
  name: null
- account: '0xD1979EaeE49Bd7c030AeB0F5eCbF7B6A86fc7Efc'
  node: '0x02843137e4b27206de6dba3d84fac2dcf8c7b77dd0d395456b888a58efc598c4fe1c7dfdb01948d9c1d1dccb1ba996e6e8'
  examples: null
  name: null
data:
  kind: images
  shape:
  - 1
  - 8
  - 8
  classes: 10
  mean:
  - 4.847005208333333
  std:
  - 6.0193398283136395
  highest_token: 0
  target: []
  form:
    labels:
    - 0
    - 1
    - 2
    - 3
    - 4
    - 5
    - 6
    - 7
    - 8
    - 9
  origin: {}
fingerprint: 6ae6a8223f1450fc565eb2a4a522d647dcb9c5a14652ee986da5d37930619baf
held_out: 22a8d0b4a4bffcc51d427c2af26b86f2ca9c17eecf97706c4721ceaf462ee51a
files: {}
settings:
  dataset:
    name: digits
    path: null
    train_size: 120
    validation_size: 200
    test_size: null
  mechanism:
    name: ttc_timed
    function: ttc
    on_chain: true
    rest: 0.0
    patience: 0.5
  contribution:
    name: shapley
    utility: null
  aggregation:
    name: size
    at: top
  scenario:
    name: honest
    fraction: 0.0
  clients: 3
  servers: 2
  capacity: 1
  rounds: 2
  seed: 0
  partition:
    name: dirichlet
    alpha: 1.0
  model: small_cnn
  training:
    optimizer: adam
    learning_rate: 0.003
    decay: 1.0
    momentum: 0.0
    epochs: 5
    batch_size: 32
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
    scores: rank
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
    workers: null
  device: auto
  precision: float32
  fast: true
  out: null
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
    name: timed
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
frozen: ''
