"""A cost as a program: a baker's loss on one day. It needs nothing but Python itself."""

import random
import sys

for line in sys.stdin:
    seed, loaves = line.split()
    demand = random.Random(int(seed)).lognormvariate(3, 0.5)
    print(float(loaves) - 5 * min(float(loaves), demand), flush=True)
