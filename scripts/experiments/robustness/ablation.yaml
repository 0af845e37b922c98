# The leaderboard's slow holders and its attacks in one world, so that every part has work to do.
base:
  experiment: fashion_subset
  dataset.test_size: 1000
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1}
  clients: 100
  servers: 5
  devices: lognormal
  devices.path: ../../../src/scopefl/study/bench/slow_devices.csv
  partition: scopefl.study.bench.worlds:slow_holders
  metrics: ["scopefl.study.bench.worlds:held_classes"]
  scenario: [scaling, backdoor, targeted_flip, min_max, lazy, sign_flip, label_flip, label_shift, alie, free_riders]
  scenario.scale: 20
  scenario.boost: 8
  stop.seconds: 120
  rounds: 1000
  chain: none
methods:
  coverage: {mechanism: coverage}
  without the class weights: {mechanism: coverage, aggregation: equal_steps}
  without the tests:
    mechanism: coverage
    contribution: scopefl.methods.measures.evidence:evidence
    contribution.level: 0
  TTC for the auction: {mechanism: ttc, bidding: coverage, aggregation: covering}
  timed bids for coverage's: {mechanism: ttc_timed, contribution: evidence, aggregation: covering}
  a lottery for the bids: {mechanism: random, contribution: evidence, aggregation: covering}
  a lottery alone: {mechanism: random}
seeds: [0, 1]
