# The leaderboard's study. After a change here, `scopefl bench --update` runs the rows it outdates.
base:
  dataset: fashion_mnist
  dataset.train_size: 12000
  dataset.validation_size: 100
  dataset.test_size: 2000
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1}
  clients: 100
  servers: 5
  capacity: 4
  devices: lognormal
  devices.server_seconds_per_example: 0.0005
  stop.seconds: 200
  rounds: 1000
  metrics: [worst_class]
  mechanism: random
  chain: none
  device: cpu
  executor.workers: 1

worlds:
  mild: {partition.alpha: 1}
  skewed: {partition.alpha: 0.1}
  slow holders:
    partition: scopefl.study.bench.worlds:slow_holders
    devices.path: slow_devices.csv
    metrics: [worst_class, "scopefl.study.bench.worlds:held_classes"]
  attacked:
    partition.alpha: 1
    scenario: [scaling, backdoor, targeted_flip, min_max, lazy, sign_flip, label_flip, label_shift, alie, free_riders]
    # At their defaults these attacks cost random selection nothing, and the backdoor does not take.
    scenario.scale: 20
    scenario.boost: 8
  city:
    partition.alpha: 1
    positions: random
    positions.range: 250
    positions.speed: 1.4
    devices.shared_mbps: 5
  writers:
    dataset: mnist
    dataset.train_size: 24000
    partition: natural
    clients: null
  phones:
    dataset.train_size: 24000
    partition.alpha: 1
    clients: 300
    availability.path: phone_spells.csv
    devices.path: phone_devices.csv

methods:
  # Its tuning sets each world's recipe, which all the others then get.
  random: {mechanism: random}
  # The paper's
  ttc: {mechanism: ttc}
  da: {mechanism: da}
  ias: {mechanism: ias}
  maaim: {mechanism: maaim}
  # The field's selectors
  fedcs: {mechanism: fedcs}
  oort: {mechanism: oort}
  hics: {mechanism: hics}
  fed_cbs: {mechanism: fed_cbs}
  # The field's aggregators, with random selection
  median: {aggregation: median}
  fltrust: {aggregation: fltrust}
  flame: {aggregation: flame}
  # Plain combinations, in which the global server also trains on the validation set
  fedcs+server: {mechanism: fedcs, server_training: {epochs: 1, share: 0.99}}
  fedcs+median+server:
    mechanism: fedcs
    aggregation: median
    aggregation.mixing: true
    server_training: {epochs: 1, share: 0.99}
  # Random selection on the fastest links, with the time limit of coverage
  random+limit: {mechanism: fastest, mechanism.share: 1, bidding: limited}
  # Ours
  coverage: {mechanism: coverage}

# After the recipe, three settings for each. A method without options tries the local epochs.
tune:
  random:
    training.learning_rate: [0.05, 0.1, 0.2]
    server_optimizer: [none, momentum, lookahead, adam]
  ttc: &epochs {training.epochs: [1, 0.5, 2]}
  da: *epochs
  ias: *epochs
  maaim: *epochs
  fedcs: &candidates {mechanism.candidates: [2, 1.25, 4]}
  oort:
    - {mechanism.percentile: 30, mechanism.penalty: 6}
    - {mechanism.percentile: 10, mechanism.penalty: 2}
    - {mechanism.percentile: 70, mechanism.penalty: 2}
  hics:
    - {mechanism.gamma: 4, mechanism.temperature: 1}
    - {mechanism.gamma: 1, mechanism.temperature: 1}
    - {mechanism.gamma: 2, mechanism.temperature: 0.3}
  fed_cbs: {mechanism.power: [1, 0.3, 0.1]}
  median:
    - {aggregation.mixing: false, aggregation.bad_share: 0.3}
    - {aggregation.mixing: true, aggregation.bad_share: 0.3}
    - {aggregation.mixing: true, aggregation.bad_share: 0.15}
  fltrust:
    - {aggregation.mixing: false, training.epochs: 1}
    - {aggregation.mixing: true, training.epochs: 1}
    - {aggregation.mixing: false, training.epochs: 0.5}
  flame:
    - {aggregation.compare: models, aggregation.noise: 0.001}
    - {aggregation.compare: updates, aggregation.noise: 0.001}
    - {aggregation.compare: updates, aggregation.noise: 0.01}
  fedcs+server: *candidates
  fedcs+median+server: *candidates
  random+limit: &patience {bidding.patience: [1, 0.7, 1.4]}
  coverage: *patience

tuning_size: 2000
tune_over: 0.4
tuning_seeds: [100]
seeds: [0, 1, 2, 3, 4]
