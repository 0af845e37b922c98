name: backdoor
target: 0
poisoned: 0.3
boost: 1.0
