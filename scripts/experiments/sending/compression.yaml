# Slow links, so that sending is most of a round.
base:
  dataset: fashion_mnist
  dataset.train_size: 6000
  dataset.validation_size: 300
  dataset.test_size: 2000
  model: scopefl.study.bench.worlds:perceptron
  training: {optimizer: sgd, learning_rate: 0.1}
  servers: 5
  devices.mbps: 0.25
  rounds: 40
  mechanism: random
  chain: none
  executor.workers: 1
methods:
  none: {}
  quantize, 8 bits: {compression: quantize}
  quantize, 4 bits: {compression: quantize, compression.bits: 4}
  topk, 10%: {compression: topk, compression.share: 0.1}
  topk, 1%: {compression: topk}
seeds: [0, 1, 2, 3, 4]
