"""Bounds, linear and stochastic constraints, and whole coordinates."""

import ctypes
import html
import itertools

import daqp
import freemessage as fm
import numpy as np
import pytest
from harness import PAPER
from scipy import optimize, stats
from test_black_boxes import CASES, QUIET, source


def nearest(point, lower, upper, rows, at_least, at_most):
    """By DAQP, an active-set QP solver."""
    high, low = np.r_[upper, at_most].clip(max=1e30), np.r_[lower, at_least].clip(min=-1e30)
    sense = np.zeros(len(high), dtype=ctypes.c_int)
    x, _, flag, _ = daqp.solve(np.eye(len(point)), -point, rows, high, low, sense, primal_tol=1e-10)
    assert flag > 0
    return x


def random_polytope(random, kind):
    d, m = random.integers(1, 13), random.integers(1, 11)
    inside = random.normal(size=d)
    rows = random.normal(size=(m, d))
    if kind != "plain":
        rows = rows.round()
        rows[~rows.any(1), 0] = 1
    if kind == "redundant":
        rows = np.r_[rows, 3 * rows[:2], [rows[0] + rows[-1] + 0.5 * rows[0]]]

    def slack(count):  # none at all makes many constraints meet in one point
        chances = [0.6, 0.2, 0.2] if kind == "degenerate" else [0.1, 0.5, 0.4]
        return random.choice([0, 1, np.inf], count, p=chances) * random.exponential(size=count)

    values = rows @ inside
    ends = values - slack(len(rows)), values + slack(len(rows))
    return inside - slack(d), inside + slack(d), rows, *ends


def projections(points, keys):
    study = {"problem.dimension": points.shape[1], "run.steps": 0, "run.replicates": 1, **keys}
    study |= {"sweep": {"solver.start": points}, "score.audit": False, "score.samples": 2}
    return fm.run(study, cost=lambda x, _: x[:, 0], threads=1).xavg


@pytest.mark.parametrize("kind", ["plain", "degenerate", "redundant"])
def test_projections_match_a_qp_solver(kind):
    random = np.random.default_rng(len(kind))
    for _ in range(150):
        lower, upper, rows, at_least, at_most = polytope = random_polytope(random, kind)
        points = random.normal(size=(4, len(lower))) * [[0.1], [1], [10], [1000]]
        constraint = optimize.LinearConstraint(rows, at_least, at_most)
        found = projections(
            points, {"domain": {"lower": lower, "upper": upper}, "constraint": constraint}
        )
        for point, x in zip(points, found, strict=True):
            assert x == pytest.approx(nearest(point, *polytope), abs=1e-7)
            assert np.all((lower <= x) & (x <= upper))
            assert np.all((at_least - 1e-9 <= rows @ x) & (rows @ x <= at_most + 1e-9))


def test_projections_on_a_bounded_simplex_match_a_qp_solver():
    random = np.random.default_rng(4)
    for _ in range(100):
        lower, upper, *_ = random_polytope(random, "degenerate")
        total = random.normal(size=len(lower)).clip(lower, upper).sum()
        points = random.normal(size=(3, len(lower))) * [[0.1], [1], [1e4]]
        found = projections(points, {"domain": {"lower": lower, "upper": upper, "total": total}})
        for point, x in zip(points, found, strict=True):
            expected = nearest(point, lower, upper, np.ones((1, len(x))), [total], [total])
            assert x == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("bounds", "weights", "phi"),
    [
        ((0, 0.4), [0.4, 0.4, 0.1998, 0.0002], 0.0077018),
        ((-1, 1), [0.8992, 0.1903, -0.0748, -0.0147], 0.0039071),
    ],
)
def test_bounds_on_a_portfolio_keep_its_budget(cli, bounds, weights, phi):
    sets = ["--set", f"domain.lower={bounds[0]}", "--set", f"domain.upper={bounds[1]}", *QUIET]
    study = CASES / "portfolio-cap/study.toml"
    output = cli.run(study, *sets, "--set", "sweep.solver.method=['auto', 'free-message']")
    assert output.chains.filter(regex="^xavg").sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-9)
    config = output.summary["configurations"][0]
    assert config["solution"] == pytest.approx(weights, abs=0.003)
    assert config["objective"]["median"] == pytest.approx(phi, rel=1e-3)
    box = cli.run(study, *sets, "--set", "domain.kind=box").chains
    assert box.filter(regex="^xavg").sum(axis=1).max() < 0.5


def test_every_method_meets_linear_constraints_and_finds_their_optimum(cli):
    """With c = 0 the paper's cost is a round bowl, so the optimum is a projection."""
    centre = np.array([-0.4, -1, 1.7, 0.7, 2, -1.5, 1]) / 1.4
    rows = np.array([[1.0, 1, 1, 1, 1, 1, 1], [0, 0, 1, 0, 1, 0, 0]])
    best = nearest(centre, np.full(7, -0.9), np.full(7, 20), rows, [1, -np.inf], [1, 1.5])
    study = {"problem.cost": "paper-ridge", "problem.names": list("abcdefg"), "risk.c": 0}
    study |= {"domain.lower": -0.9, "run.evaluations": 100_000, "run.replicates": 8}
    study["constraint"] = [
        {"weights": [1] * 7, "equals": 1},
        {"weights": {"c": 1, "e": 1}, "at_most": 1.5},
    ]
    study["sweep.solver.method"] = ["auto", "free-message", "adaptive", "message", "sgd"]
    output = cli.run(study, *QUIET)
    for point in ("x", "xavg"):
        values = output.chains.filter(regex=rf"^{point}\.").to_numpy() @ rows.T
        assert values[:, 0] == pytest.approx(1, abs=1e-9) and values[:, 1].max() <= 1.5 + 1e-9
    for config in output.summary["configurations"]:
        assert config["solution"] == pytest.approx(best, abs=0.04)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"domain.total": 1, "domain.upper": 0.1}, "the total of 1 together with the bounds"),
        (
            {
                "constraint": [
                    {"weights": {"0": 1, "1": 1}, "at_most": 1},
                    {"weights": {"2": 1}, "at_most": 0},
                    {"name": "floor", "weights": {"0": 2, "1": 2}, "at_least": 2.001},
                ]
            },
            "no point meets constraint 0 together with constraint floor\n",
        ),
        (
            {"constraint": [{"weights": {"6": 1}, "at_least": 21}]},
            "constraint 0 together with the bounds",
        ),
        ({"constraint": [{"weights": {"7": 1}, "at_least": 0}]}, '"7", which is not a coordinate'),
        ({"constraint": [{"weights": [1, 2], "at_least": 0}]}, "has 2 numbers"),
        ({"constraint": [{"weights": [1] * 7}]}, "needs at_most, at_least or equals"),
        (
            {"constraint": [{"weights": [1] * 7, "at_mots": 1}]},
            'did you mean "constraint.0.at_most"',
        ),
        ({"constraint": [{"output": "late", "at_most": 1}]}, "FM_OUTPUTS declares more"),
        ({"constraint": [{"output": "cost", "at_most": 1}]}, 'need the method "auto"'),
        ({"domain.integer": True}, 'need the method "auto"'),
        ({"domain.integer": [0], "domain.lower": 0.2, "domain.upper": 0.8}, "and must be whole"),
        ({"domain.integer": True, "domain.total": 2.5}, "whole numbers cannot add up to"),
    ],
)
def test_a_problem_that_cannot_be_solved_is_refused_with_its_fault(cli, keys, complaint):
    assert complaint in cli.run({**PAPER, **keys}, expect=2).process.stderr


@pytest.mark.parametrize("domain", [{}, {"domain.total": 0.1, "domain.lower": -1}])
def test_f32_never_passes_a_bound(cli, domain):
    study = {"problem.source": source("return fm::sqrt(0.1 - x[0]) + x[1] * x[1];", 2)}
    study["problem.source"] = study["problem.source"].replace(
        "template <class Real>", "using Real = double;"
    )
    study |= {"domain.upper": 0.1, "run.precision": "f32", "solver.probes": "inside", **domain}
    study |= {"solver.on_nan": "stop", "sweep.solver.method": ["auto", "free-message"]}
    chains = cli.run({**study, "run.steps": 500, "run.replicates": 4}, *QUIET).chains
    assert set(chains.status) == {"ok"}
    assert 0.1 - 1e-8 < chains["x.0"].max() <= 0.1


def order(x, noise):
    """The cost is the stock, and the demand is normal with mean 100 and deviation 20."""
    short = 100 + 20 * noise.normal() - x[:, 0]
    return {"cost": 3 * x[:, 0], "short": short, "spare": -short, "out": short > 0}


Z = stats.norm.ppf(0.95)
TAIL = stats.norm.pdf(Z) / 0.05


@pytest.mark.parametrize(
    ("constraint", "stock", "price"),
    [
        ({"output": "short", "at_most": -10}, 110, 3),
        ({"output": "spare", "at_least": 10}, 110, 3),
        ({"output": "short", "measure": "cvar", "at_most": 0}, 100 + 20 * TAIL, 3),
        ({"output": "spare", "measure": "cvar", "at_least": 0}, 100 + 20 * TAIL, 3),
        ({"output": "out", "at_most": 0.05}, 100 + 20 * Z, 60 / stats.norm.pdf(Z)),
        (
            {"output": "out", "measure": "probability", "at_most": 0.05},
            100 + 20 * Z,
            60 / stats.norm.pdf(Z),
        ),
        (
            {"output": "spare", "measure": "probability", "above": 5, "at_least": 0.95},
            105 + 20 * Z,
            60 / stats.norm.pdf(Z),
        ),
    ],
)
def test_a_stochastic_constraint_is_met_at_its_closed_form_and_price(constraint, stock, price):
    study = {"solver.method": "auto", "solver.start": [80], "domain.lower": 0, "risk.c": 0}
    study |= {"constraint": [constraint], "run.evaluations": 40_000, "run.replicates": 9}
    result = fm.run(study, cost=order)
    assert set(result.status) == {"ok"}
    assert stock - 0.5 < np.median(result.xavg) < stock + 4
    (found,) = result.summary["configurations"][0]["constraints"]
    assert found["price"] == pytest.approx(price, rel=0.3)


def test_a_constraints_interval_covers_its_true_value():
    study = {"solver.method": "auto", "solver.start": [100 + 20 * Z], "run.steps": 0}
    study |= {"run.replicates": 1, "score.samples": 64, "sweep": {"score.seed": range(200)}}
    study["constraint"] = [
        {"output": "short", "measure": name, "at_most": 0.9 if name == "probability" else 99}
        for name in ("mean", "cvar", "probability")
    ]
    chains = fm.run(study, cost=order).to_dataframe()
    for name, truth in enumerate([-20 * Z, 20 * (TAIL - Z), 0.05]):
        low, high = chains[f"constraint.{name}.low"], chains[f"constraint.{name}.high"]
        assert np.mean((low <= truth) & (truth <= high)) >= 0.9


def test_a_chain_that_breaks_a_constraint_cannot_win_and_a_slack_one_has_no_price():
    study = {"solver.method": "auto", "solver.start": [120], "domain.lower": 115, "risk.c": 0}
    study |= {"constraint": [{"output": "short", "at_most": 0}], "run.evaluations": 4000}
    sweep = {"sweep.paired": {"domain.lower": [0, 115], "domain.upper": [50, 200]}}
    with pytest.warns(UserWarning, match="broke a constraint, such as mean short <= 0"):
        result = fm.run({**study, **sweep, "run.replicates": 4}, cost=order)
    assert list(result.status) == ["breaks a constraint"] * 4 + ["ok"] * 4
    assert result.objective[0] < result.objective[-1] and result.best == 1
    broken, slack = result.summary["configurations"]
    assert (broken["verdict"], broken["infeasible"]) == ("infeasible", 4)
    assert slack["constraints"][0]["price"] == pytest.approx(0, abs=0.05)
    assert "mean short <= 0" in html.unescape(result.report())


def test_a_bound_on_the_cost_itself_can_be_swept(cli):
    """With c = 9 the objective falls up to x = 3, so x = sqrt(bound)."""
    study = {"problem.source": source("return x[0] * x[0] + (3 - x[0]) * noise.normal();", 1)}
    study |= {
        "solver.method": "auto",
        "risk.measure": "deviation",
        "risk.c": 9,
        "run.replicates": 8,
    }
    study |= {"constraint.mean.output": "cost", "sweep.constraint.mean.at_most": [1, 4]}
    summary = cli.run(study, *QUIET).summary
    assert [config["solution"][0] for config in summary["configurations"]] == pytest.approx(
        [1, 2], abs=0.1
    )
    assert len(summary["rankings"]) == 2


def test_whole_coordinates_are_all_that_the_cost_and_the_user_see_within_the_budget():
    seen = []

    def cost(x, noise):
        seen.append(x)
        return (
            (x[:, 0] - 7.3 - noise.normal()) ** 2
            + (x[:, 1] + 2.8) ** 2
            + 9 * (x[:, 2] - 0.1 * x[:, 0]) ** 2
        )

    study = {"solver": {"method": "auto", "start": [0.4, 0, 0], "start_spread": 1}, "risk.c": 0}
    study |= {
        "problem.names": ["a", "b", "c"],
        "domain": {"integer": ["a", 1], "lower": -2.5, "upper": 99.5},
    }
    study |= {"run": {"evaluations": 8000, "replicates": 5}, "trace.points": 5}
    result = fm.run(study, cost=cost)
    traces = result.traces().filter(regex="^x").to_numpy()
    for points in (np.concatenate(seen), result.x, result.xavg, traces):
        assert np.array_equal(points[:, :2], points[:, :2].round()) and points.min() >= -2.5
    assert result.xavg == pytest.approx(np.tile([7, -2, 0.7], (5, 1)), abs=0.1)

    seen.clear()
    unscored = {"score": {"samples": 2, "audit": False}, "trace.points": 0}
    fm.run({**study, **unscored}, cost=cost)
    assert 0.75 * 5 * 8000 < len(np.concatenate(seen)) <= 5 * (8000 + 2 * 2)


@pytest.mark.parametrize(
    ("keys", "allows"),
    [
        ({"domain.total": 9}, lambda x: sum(x) == 9),
        (
            {"domain.lower": 0, "constraint": [{"weights": [2, 4, 6, 3], "at_most": 25}]},
            lambda x: np.dot([2, 4, 6, 3], x) <= 25,
        ),
    ],
)
def test_whole_answers_meet_linear_constraints_and_come_near_an_enumerations(keys, allows):
    target = np.array([4.4, 3.2, 5.7, 1.1])
    best = min(
        filter(allows, itertools.product(range(10), repeat=4)), key=lambda x: sum((x - target) ** 2)
    )
    study = {"solver.method": "auto", "problem.dimension": 4, "domain.integer": True, "risk.c": 0}
    study |= {"run.evaluations": 20_000, "run.replicates": 9, **keys}
    result = fm.run(study, cost=lambda x, noise: ((x - target - 0.3 * noise.normal(4)) ** 2).sum(1))
    assert all(map(allows, result.xavg))
    solution = result.summary["configurations"][0]["solution"]
    assert sum((solution - target) ** 2) <= 1.05 * sum((best - target) ** 2)
