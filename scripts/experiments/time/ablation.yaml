# What makes ttc_timed fast. tables.py runs this in the leaderboard's mild world, without tuning.
methods:
  TTC, timed: {mechanism: ttc, bidding: timed, contribution: none}
  DA, timed: {mechanism: da, bidding: timed, contribution: none}
  TTC, the paper's: {mechanism: ttc}
  DA, the paper's: {mechanism: da}
  A lottery among the fastest quarter: {mechanism: fastest}
seeds: [0, 1, 2, 3, 4]
