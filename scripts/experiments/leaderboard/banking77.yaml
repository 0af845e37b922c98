# The leaderboard's best few, with a head on a pretrained text model. dataset.path holds Banking77.
base:
  dataset: custom
  dataset.text: text
  dataset.label: category
  dataset.validation_size: 154
  model: hf:sentence-transformers/all-MiniLM-L6-v2
  finetune: head
  partition.alpha: 0.1
  servers: 3
  devices: lognormal
  devices.server_seconds_per_example: 0.0005
  stop.seconds: 120
  rounds: 1000
  chain: none
  device: cpu
  executor.workers: 1
worlds: {Banking77: {}}
methods: {random: {mechanism: random}}
tune:
  random:
    training.learning_rate: [0.003, 0.01, 0.03]
    server_optimizer: [none, lookahead]
tuning_size: 1000
tune_over: 0.4
tuning_seeds: [100]
seeds: [0, 1, 2, 3, 4]
