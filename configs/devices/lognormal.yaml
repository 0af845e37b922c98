# Speed and bandwidth are drawn independently, with devices.seconds_per_example and .mbps as medians.
name: lognormal
sigma: 0.6
