# What each part of coverage adds, in two worlds that the leaderboard lacks. Nothing is tuned.
# tables.py puts the leaderboard's base under these settings.
base:
  devices.path: ../../../src/scopefl/study/bench/slow_devices.csv
  dataset.test_size: 1000
  test_every: 2
worlds:
  ten holders: {partition: variants.py:few_holders, server_optimizer: lookahead}
  Adam:
    partition: scopefl.study.bench.worlds:slow_holders
    training: {optimizer: adam, learning_rate: 0.001}
methods:
  coverage: {mechanism: coverage}
  without the time limit: {mechanism: coverage, bidding.patience: 1000}
  without the class weights: {mechanism: coverage, aggregation: equal_steps}
  random+limit: {mechanism: fastest, mechanism.share: 1, bidding: limited}
  fedcs+server: {mechanism: fedcs, server_training: {epochs: 1, share: 0.99}}
  random: {}
seeds: [0, 1, 2]
