"""Sizes past which activerel refuses at once, all well above real use."""

INPUTS = 1_000
OUTPUT_ITEMS = 10_000  # numbers in one output that is an array
READINGS = 10_000  # in one observation
OBSERVED_NORMALS = 200  # variables, and values of processes, on which all observations depend
OBSERVED_SITES = 300  # times and test conditions at which the model's outputs were observed
HISTORIES = 1_000  # that the margin reads from one run
HISTORY_VALUES = 10**7  # numbers in one output of a call that gives histories
DESIGN_VARIABLES, SIZES = 30, 10_000  # the second for one variable
DISCRETE_VALUES = 2**20  # on each side of the median
TIME_NODES = 20_001
FIELD_TERMS = 200
DENSE_NODES = 6_001  # for a process that needs its full correlation matrix
JUMPS = 20_000  # changes of the loads that are followed one by one, in one path
SAMPLES = 10**10
POOL_PATHS = 10**8
LEARNING_CALLS = 5_000
PROBLEM_FILE_BYTES = 2**20
TABLE_BYTES = 64 * 2**20  # for a workbook, after unpacking
SOLVER_FILE_BYTES = 2**30  # a template, or an output
TABLE_CELLS = 10**7
EXPRESSION_LENGTH = 20_000
EXPRESSION_DEPTH = 100
EXPRESSION_POWER = 1_000
WORKERS = 1_024
COMPARISON_RUNS = 100_000
GRID_COMBINATIONS = 1_000
