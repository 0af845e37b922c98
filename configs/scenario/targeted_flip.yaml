name: targeted_flip
source: 1
target: 0
