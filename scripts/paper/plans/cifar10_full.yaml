# The paper's five methods on all of CIFAR-10.
base: {dataset: cifar10, chain: none}
methods:
  ttc: {mechanism: ttc, contribution: shapley}
  da: {mechanism: da, contribution: shapley}
  ias: {mechanism: ias, contribution: influence}
  maaim: {mechanism: maaim, contribution: learning_quality}
  random: {mechanism: random, contribution: none}
seeds: [0]
