"""Sizes past which activerel refuses at once, all well above real use."""

INPUTS = 1_000
TIME_NODES = 20_001
DENSE_NODES = 6_001  # for a process that needs its full correlation matrix
SAMPLES = 10**10
POOL_PATHS = 10**8
LEARNING_CALLS = 5_000
