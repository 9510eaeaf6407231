"""The worked simulations against closed forms, quadrature and searches written in NumPy."""

import itertools

import numpy as np
import pytest
from harness import EXAMPLES
from scipy import optimize, stats

PRICE, UNIT_COST, MEDIAN = np.array([[10, 8, 5], [4, 5, 2], [20, 30, 50]])


def objective(costs, c=1, p=2):
    return costs.mean() + c * np.mean(np.maximum(costs - costs.mean(), 0) ** p) ** (1 / p)


def solutions(cli, example):
    summary = cli.run(EXAMPLES / example / "study.toml", "--backend", "cpu").summary
    assert summary["failures"] == 0
    return [np.array(config["xavg"]["mean"]) for config in summary["configurations"]]


def newsvendor(order):
    """By the midpoint rule on a grid of each demand's quantiles."""
    demand = MEDIAN * np.exp(0.4 * stats.norm.ppf((np.arange(100) + 0.5) / 100))[:, None]
    a, b, c = ((UNIT_COST - 1) * order - (PRICE - 1) * np.minimum(order, demand)).T
    return objective(a[:, None, None] + b[:, None] + c)


def test_the_newsvendor_reaches_its_critical_quantile_and_its_risk_averse_optimum(cli):
    neutral, averse = solutions(cli, "newsvendor")
    quantile = MEDIAN * np.exp(0.4 * stats.norm.ppf((PRICE - UNIT_COST) / (PRICE - 1)))
    np.testing.assert_allclose(neutral, quantile, rtol=0.003)
    best = optimize.minimize(newsvendor, quantile, method="Nelder-Mead", options={"xatol": 0.01})
    np.testing.assert_allclose(averse, best.x, rtol=0.01)


def inventory(random):
    demands = random.exponential(10, (30, 20000))

    def phi(x):
        stock, total = np.full(20000, -np.inf), np.zeros(20000)
        for demand in demands:
            orders = stock < x[0]
            stock = np.where(orders, x[0] + x[1], stock) - demand
            total += 64 * orders + np.maximum(stock, -9 * stock)
        return objective(total / 30)

    return phi, [25, 10]


def queue(random):
    arrivals = random.exponential(1, (90, 20000)).cumsum(axis=0)
    work = random.exponential(1, arrivals.shape)

    def phi(x):
        free_at, total = np.zeros(20000), np.zeros(20000)
        for arrival, amount in zip(arrivals, work, strict=True):
            free_at = np.maximum(free_at, arrival) + amount / abs(x[0])
            total += (free_at - arrival) * (arrival < 40)
        return objective(abs(x[0]) + total / 40)

    return phi, [5]


def network(random):
    luck = random.exponential(1, (100000, 5))
    paths = np.array([[1, 0, 0, 1, 0], [0, 1, 0, 0, 1], [1, 0, 1, 0, 1]])
    return lambda x: objective((paths * abs(x) @ luck.T).max(axis=0) + sum(1 / abs(x))), [4] * 5


def phase_retrieval(random):
    a = random.normal(size=(50000, 4))
    measured = (a @ [1, -0.5, 0.25, 0.75]) ** 2
    measured += (random.random(50000) < 0.1) * random.standard_t(5, 50000)
    return lambda x: objective(abs((a @ x) ** 2 - measured), c=0.5, p=1), [0.5] * 4


@pytest.mark.parametrize(
    ("example", "model"),
    [
        ("inventory", inventory),
        ("queue", queue),
        ("activity-network", network),
        ("phase-retrieval", phase_retrieval),
    ],
)
def test_an_example_beats_its_start_and_matches_an_independent_search(cli, example, model):
    phi, start = model(np.random.default_rng(1))
    start = np.array(start, dtype=float)
    searched = optimize.minimize(phi, start, method="Powell", options={"xtol": 1e-2, "ftol": 1e-5})
    (found,) = solutions(cli, example)
    assert phi(found) < 0.9 * phi(start)
    assert abs(phi(found) - searched.fun) < 0.01 * (phi(start) - searched.fun)


def test_the_capped_cvar_frontier_is_that_of_a_linear_program(cli):
    output = cli.run(EXAMPLES / "capped-cvar/study.toml", "--backend", "cpu")
    returns = np.loadtxt(EXAMPLES / "capped-cvar/returns.csv", delimiter=",", skiprows=1)
    n, d = returns.shape
    for config in output.summary["configurations"]:
        wanted = config["swept"]["constraint.return.at_least"] / 100
        # The variables are the weights, the VaR, and each week's loss beyond it.
        best = optimize.linprog(
            np.r_[np.zeros(d), 1, np.full(n, 1 / (0.05 * n))],
            A_ub=np.r_[
                np.c_[-returns, -np.ones(n), -np.eye(n)],
                [np.arange(d + 1 + n) < 3, np.r_[-returns.mean(0), np.zeros(n + 1)]],
            ],
            b_ub=np.r_[np.zeros(n), 0.6, -wanted],
            A_eq=[np.arange(d + 1 + n) < d],
            b_eq=[1],
            bounds=[(0, 0.4)] * d + [(None, None)] + [(0, None)] * n,
        )
        assert config["objective"]["median"] == pytest.approx(best.fun, rel=1e-3)
    assert "the cost's CVaR falls" in output.summary["finding"]
    assert "warning" not in output.process.stderr


def test_the_roster_is_whole_keeps_its_service_level_and_is_nearly_the_cheapest(cli):
    output = cli.run(EXAMPLES / "staffing/study.toml", "--backend", "cpu")
    uniform = stats.qmc.Sobol(4, seed=1).random(1 << 15)
    work = [4, 9, 14, 6] * np.exp(0.25 * stats.norm.ppf(uniform))
    wages = np.array([1.2, 1, 1, 1.3])

    def late(staff):
        surplus = np.c_[np.zeros(len(work)), np.cumsum(work - staff, axis=1)]
        return np.mean((surplus - np.minimum.accumulate(surplus, axis=1)).max(1) > 2)

    rosters = itertools.product(range(4, 8), range(10, 16), range(18, 25), range(6, 11))
    cheapest = next(wages @ x for x in sorted(rosters, key=wages.dot) if late(x) <= 0.05)
    answers = output.chains.filter(regex="^xavg").to_numpy()
    assert (answers == answers.round()).all()
    assert output.chains["constraint.service.value"].to_numpy() == pytest.approx(
        [late(x) for x in answers], abs=0.005
    )
    (config,) = output.summary["configurations"]
    assert late(config["solution"]) <= 0.05
    assert cheapest <= wages @ config["solution"] <= cheapest + 1.3 + 1e-9
    assert "warning" not in output.process.stderr
