# The same with a head on a pretrained text model. dataset.path holds train.csv and test.csv.
base:
  dataset: custom
  dataset.text: text
  dataset.label: category
  dataset.validation_size: 770
  finetune: head
  servers: 3
  devices: lognormal
  partition.alpha: 0.1
  stop.seconds: 80
  rounds: 1000
  chain: none
worlds: {Banking77: {model: "hf:sentence-transformers/all-MiniLM-L6-v2"}}
methods:
  coverage: {mechanism: coverage}
  ttc_timed: {mechanism: ttc_timed, contribution: none}
  random: {mechanism: random}
seeds: [0, 1]
