"""Prints src/cli/selftest_network.inc: a network as the tracer writes it, for the self-test."""

import pickle

import freemessage as fm
import numpy as np


@fm.jit
def network(p, noise):
    h = noise.normal(size=12)
    return (np.tanh(h @ p["w"]) @ p["v"] - h[0] * h[1]) ** 2


start = {"w": np.full((12, 50), 0.1), "v": np.full(50, 0.1)}
study = fm.Study({"solver.start": start}, cost=network)
source = pickle.loads(pickle.dumps(study)).to_dict()["problem"]["source"]
print(f'// Written by scripts/selftest_network.py.\nR"traced({source})traced"')
