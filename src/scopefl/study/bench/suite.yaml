# The leaderboard's study. After a change here, `scopefl bench --update` runs the rows it outdates.
base:
  dataset: fashion_mnist
  dataset.train_size: 12000
  dataset.validation_size: 500
  dataset.test_size: 2000
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1}
  clients: 100
  servers: 5
  capacity: 4
  devices: lognormal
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

methods:
  # The paper's
  random: {mechanism: random}
  ttc: {mechanism: ttc}
  da: {mechanism: da}
  ias: {mechanism: ias}
  maaim: {mechanism: maaim}
  # The field's selectors
  fastest: {mechanism: fastest}
  tifl: {mechanism: tifl}
  oort: {mechanism: oort}
  fedcs: {mechanism: fedcs}
  power_of_choice: {mechanism: power_of_choice}
  greedyfed: {mechanism: greedyfed}
  balanced: {mechanism: balanced}
  # The field's aggregators, with random selection
  median: {aggregation: median}
  trimmed_mean: {aggregation: trimmed_mean}
  krum: {aggregation: krum}
  geometric_median: {aggregation: geometric_median}
  fltrust: {aggregation: fltrust}
  norm_clip: {aggregation: norm_clip}
  flame: {aggregation: flame}
  # The simplest rival that is both fast and guarded
  fedcs+median: {mechanism: fedcs, aggregation: median, aggregation.mixing: true}
  # Rounds that do not wait, with random selection
  over-selection: {late: drop}
  fedbuff: {late: keep}
  # Ours
  coverage: {mechanism: coverage}
  ttc_timed: {mechanism: ttc_timed}
  ttc_evidence: {mechanism: ttc_evidence}
  ttc_robust: {mechanism: ttc_robust}
  auction: {mechanism: auction}
  ttc_timed (untuned): {mechanism: ttc_timed}

# Three settings for each, of which the first is its default. Krum's first has mixing, as without
# it the round's update is one client's.
tune:
  fastest: {mechanism.share: [0.25, 0.5, 0.75]}
  tifl:
    - {mechanism.credit_ratio: 0.5, mechanism.probe: true}
    - {mechanism.credit_ratio: 0.1, mechanism.probe: false}
    - {mechanism.credit_ratio: 0.8, mechanism.probe: false}
  oort:
    - {mechanism.percentile: 30, mechanism.penalty: 6}
    - {mechanism.percentile: 10, mechanism.penalty: 2}
    - {mechanism.percentile: 70, mechanism.penalty: 2}
  fedcs: {mechanism.candidates: [2, 1.25, 4]}
  power_of_choice:
    - {mechanism.candidates: 1.25, mechanism.probe: true}
    - {mechanism.candidates: 1.25, mechanism.probe: false}
    - {mechanism.candidates: 2, mechanism.probe: false}
  greedyfed: {mechanism.smoothing: [null, 0, 0.7]}
  median: &three
    - {aggregation.mixing: false, aggregation.bad_share: 0.3}
    - {aggregation.mixing: true, aggregation.bad_share: 0.3}
    - {aggregation.mixing: true, aggregation.bad_share: 0.15}
  geometric_median: *three
  trimmed_mean:
    - {aggregation.mixing: false, aggregation.bad_share: 0.3}
    - {aggregation.mixing: true, aggregation.bad_share: 0.3}
    - {aggregation.mixing: false, aggregation.bad_share: 0.15}
  krum:
    - {aggregation.mixing: true, aggregation.bad_share: 0.3}
    - {aggregation.mixing: false, aggregation.bad_share: 0.3}
    - {aggregation.mixing: true, aggregation.bad_share: 0.15}
  fltrust:
    - {aggregation.mixing: false, aggregation.root_size: null}
    - {aggregation.mixing: true, aggregation.root_size: null}
    - {aggregation.mixing: false, aggregation.root_size: 500}
  norm_clip: {aggregation.bound: [null, 0.2, 0.5]}
  flame:
    - {aggregation.compare: models, aggregation.noise: 0.001}
    - {aggregation.compare: updates, aggregation.noise: 0.001}
    - {aggregation.compare: updates, aggregation.noise: 0.01}
  over-selection: {quorum: [15, 10, 18]}
  fedbuff: {quorum: [10, 5, 15]}
  ttc_timed:
    - {bidding.rest: 0, bidding.patience: 0.5}
    - {bidding.rest: 2, bidding.patience: 1}
    - {bidding.rest: 8, bidding.patience: 2}

tune_in:
  median: [attacked]
  trimmed_mean: [attacked]
  krum: [attacked]
  geometric_median: [attacked]
  fltrust: [attacked]
  norm_clip: [attacked]
  flame: [attacked]

tune_over: 0.5
tuning_seeds: [100]
seeds: [0, 1, 2, 3, 4]
