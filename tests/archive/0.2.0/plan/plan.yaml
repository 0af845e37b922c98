version: 0.2.0
coordinator: '0x06fA5adc0a9DE0087737A64a42468A8652035af0'
clients:
- account: '0xFE7605425AB340A3400f720EA94DF7b0c567a212'
  node: '0x0269e5d250db75cc459e34f5653c4e6b2ce2d0ecedb33822e851606361186032c13778b3fe25614a9ae9f1cbd0d718b32f'
  examples: 35
  name: null
- account: '0x8D381ebF367eeAE24a3AA1Fc2f00Aad346243e5E'
  node: '0x039d653d40f124194aa37585337c9d77219aa0edcedd9ff3d6c62587a965127b512a86a3ec2e1d9aee0d567f7b7113bf77'
  examples: 31
  name: null
- account: '0xE84f4846EfD5A51A2e60DB77725876B395661ECe'
  node: '0x03684a4999e52c5f674bf63c2d9e888f97294afb57b8d4da4c6dc741dbf9070ebe8b0b07e05bd631c7300eeace18386107'
  examples: 54
  name: null
servers:
- account: '0x3b402c9d6Fc7CAb20cE20232d428cc3a455bd251'
  node: '0x03e6d0a6119d3e2468d176f9aa3013260b9be444fc841b20a6327636490ad4562dfb2183d66f764e7365199c52463a8d3e'
  examples: null
  name: null
- account: '0x057BD21F1978CC1745b1922F47C2e0609b4bf13E'
  node: '0x034867b9b20043ce7fc1f55474b04ebef61e4aab262602f928a1990a065adae1cd4e12752fef812da0755c21cd76487e46'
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
    function: ttc_timed
    on_chain: true
    rest: 0.0
    patience: 0.5
  contribution:
    name: shapley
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
