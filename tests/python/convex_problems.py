"""Seeded convex fits to data, with optima from SciPy. `bench/run convex` takes 200 of them.

They differ in the loss, the number of variables, the features' units and correlation, how rare a
class is, and the bounds. The objective is the mean loss, and the start is as near 0 as it may be.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse, special

LEVEL = 0.8  # of the quantile
LOSSES = {
    "logistic": ("fm::softplus(-t * s)", lambda s, t: np.logaddexp(0, -t * s)),
    "poisson": ("fm::exp(s) - t * s", lambda s, t: np.exp(s) - t * s),
    "quantile": (
        f"fm::max({LEVEL} * (t - s), {1 - LEVEL} * (s - t))",
        lambda s, t: np.maximum(LEVEL * (t - s), (1 - LEVEL) * (s - t)),
    ),
    "hinge": ("fm::max(Real(0), 1 - t * s)", lambda s, t: np.maximum(0, 1 - t * s)),
    "squares": ("0.5 * (t - s) * (t - s)", lambda s, t: (t - s) ** 2 / 2),
}
SLOPES = {
    "logistic": lambda s, t: -t * special.expit(-t * s),
    "poisson": lambda s, t: np.exp(s) - t,
    "squares": lambda s, t: s - t,
}


@dataclass
class ConvexProblem:
    loss: str
    features: np.ndarray
    targets: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    label: str

    @property
    def dimension(self):
        return self.features.shape[1]

    @property
    def data(self):
        return np.c_[self.features, self.targets]

    @property
    def study(self):
        source = f"""#include <freemessage/cost.hpp>
        template <class Real> struct Cost {{
          FM_DEVICE Real operator()(const auto& x, auto& noise) const {{
            const auto row = noise.row();
            const Real s = x.dot(row), t = row[row.size() - 1];
            return {LOSSES[self.loss][0]};
          }}
        }};"""
        keys = {"problem.source": source, "problem.dimension": self.dimension, "risk.c": 0}
        keys |= {"solver.method": "auto", "run.replicates": 16, "trace.points": 0}
        bounded = np.isfinite(self.lower).any()
        return keys | ({"domain.lower": self.lower, "domain.upper": self.upper} if bounded else {})

    def objective(self, x):
        with np.errstate(over="ignore", invalid="ignore"):
            value = LOSSES[self.loss][1](self.features @ x, self.targets).mean()
        return value if np.isfinite(value) else np.inf

    def optimum(self):
        """In units of the features' sizes, where SciPy's solvers are at home."""
        sizes = np.sqrt((self.features**2).mean(0))
        h, t, n = self.features / sizes, self.targets, len(self.targets)
        bounds = list(zip(self.lower * sizes, self.upper * sizes, strict=True))
        if self.loss in SLOPES:
            found = optimize.minimize(
                lambda y: self.objective(y / sizes),
                np.zeros(self.dimension),
                jac=lambda y: h.T @ SLOPES[self.loss](h @ y, t) / n,
                bounds=bounds,
                method="L-BFGS-B",
                options={"ftol": 1e-14, "gtol": 1e-10, "maxiter": 20_000},
            )
            return found.x / sizes
        # The loss is the largest of some lines a s + b, so this is a linear programme.
        lines = [(-t, 1 + 0 * t)]
        if self.loss == "quantile":
            lines = [(slope + 0 * t, -slope * t) for slope in (-LEVEL, 1 - LEVEL)]
        rows = sparse.vstack([sparse.hstack([a[:, None] * h, -sparse.eye(n)]) for a, _ in lines])
        costs = np.r_[np.zeros(self.dimension), np.ones(n)]
        right = -np.concatenate([b for _, b in lines])
        found = optimize.linprog(
            costs, rows, right, bounds=bounds + [(0, None)] * n, method="highs-ipm"
        )
        return found.x[: self.dimension] / sizes

    def gaps(self, answers):
        """0 at the optimum, and 1 at the start."""
        best, start = self.objective(self.optimum()), self.objective(np.zeros(self.dimension))
        return (np.array([self.objective(x) for x in answers]) - best) / (start - best)


def convex_problem(seed):
    random = np.random.default_rng([seed, 26])
    loss = list(LOSSES)[seed % len(LOSSES)]
    d = int(np.round(np.exp(random.uniform(np.log(2), np.log(100)))))
    n = max(400, 20 * d)
    shared = random.choice([0, 0.5, 0.9])  # the correlation of any two features
    h = (1 - shared) ** 0.5 * random.normal(size=(n, d)) + shared**0.5 * random.normal(size=(n, 1))
    weights = random.normal(size=d)
    weights /= (h[:, 1:] @ weights[1:]).std()
    is_raw, is_rare = random.random() < 0.5, random.random() < 0.4
    h[:, 0], weights[0] = 1, -3 if is_rare else 0.3
    signal = h @ weights
    if loss in ("logistic", "hinge"):
        targets = np.where(random.random(n) < special.expit(signal), 1.0, -1.0)
    elif loss == "poisson":
        targets = random.poisson(np.exp(signal)).astype(float)
    else:
        targets = signal + random.standard_t(5, n) / 2
    if is_raw:  # each feature gets a unit and an origin of its own, and so does a real target
        units, origins = 10 ** random.uniform(-2, 3, d), random.uniform(0, 3, d)
        units[0], origins[0] = 1, 0
        h = (h + origins) * units
        weights[0] -= origins @ weights
        unit = 10 ** random.uniform(-1, 3) if loss in ("quantile", "squares") else 1
        targets, weights = targets * unit, weights / units * unit
    bounds = random.choice(["absent", "huge", "tight"])
    lower, upper = np.full((2, d), {"absent": np.inf, "huge": 1e10, "tight": 0.0}[bounds]) * [
        [-1],
        [1],
    ]
    if bounds == "tight":  # about a third of them bind, and some hold the start
        reach = abs(weights) * random.uniform(0.3, 2.5, d)
        back = reach * random.choice([0, 1], d)
        lower, upper = np.where(weights > 0, [-back, reach], [-reach, back])
    label = f"{loss}, {d} variables, {bounds} bounds" + ", raw" * is_raw + ", rare" * is_rare
    return ConvexProblem(loss, h, targets, lower, upper, label)
