"""`auto` and the automatic schedule on awkward costs, judged by the same costs written in NumPy.

A case is solved if the median excess of phi is within 2% of the smaller of the start's excess and
the cost's deviation at the optimum. The costs in HELD_OUT played no part in the tuning.
"""

from dataclasses import dataclass, field

import numpy as np
import pytest
from harness import DIABETES, EXAMPLES, ROOT
from scipy import optimize, stats

CASES = ROOT / "tests/cases"
U = stats.qmc.Sobol(12, seed=1).random_base2(15).T
Z = stats.norm.ppf(U)


def risk(costs):
    return costs.mean() + np.mean(np.maximum(costs - costs.mean(), 0) ** 2) ** 0.5


@dataclass
class Case:
    costs: object  # of x, for every sample
    start: object
    near: object  # the optimum, or with `search` a point near it
    search: bool = False
    body: str = ""
    keys: dict = field(default_factory=dict)

    def excesses(self, output, config=0):
        """Each chain's, the start's, and the cost's deviation at the optimum."""
        best = np.array(self.near, dtype=float)
        phi = lambda x: risk(self.costs(np.array(x, dtype=float)))  # noqa: E731
        if self.search:
            best *= optimize.minimize(
                lambda t: phi(t * best), np.ones_like(best), method="Nelder-Mead"
            ).x
        assert output.summary["configurations"][config]["failures"] == 0
        chains = output.chains[output.chains.config == config]
        found = np.array([phi(x) for x in chains.filter(regex="^xavg").to_numpy()])
        return found - phi(best), phi(self.start) - phi(best), self.costs(best).std()

    def assert_solved(self, output):
        found, start, deviation = self.excesses(output)
        assert np.median(found) < 0.02 * min(start, deviation)
        assert found.min() > -0.02 * min(start, deviation), "the reference is not the optimum"


def bowl(offsets, spread=0.3):
    return ((offsets[:, None] - spread * Z[: len(offsets)]) ** 2).sum(0)


def tilted(x):
    total = 4.64 ** np.arange(10) @ (x - 1 - 0.2 * sum(x - 1)) ** 2
    return total * (1 + 0.1 * Z[0]) + 0.1 * Z[1]


def controller(k):
    noise = stats.norm.ppf(stats.qmc.Sobol(41, seed=2).random_base2(13).T)
    position, speed, total = noise[0], 0, 0
    for push in noise[1:]:
        force = -k[0] * position - k[1] * speed
        total = total + position**2 + 0.1 * force**2
        position, speed = position + 0.1 * speed, speed + 0.1 * force + 0.1 * push
    return total


STAMP, TARGET = np.loadtxt(CASES / "timestamp-feature/data.csv", delimiter=",", skiprows=1).T
DEMAND = np.exp(3 + 0.5 * Z[:3])


def timestamp_case():
    def costs(x):
        return (TARGET - x[0] * STAMP - x[1]) ** 2 / 2

    return Case(costs, [0, 0], [2.0092e-7, -336.57], search=True)


SMOOTH = {
    "scaled-variables": Case(lambda x: bowl(x / [1e-6, 1e6] - [2, 3]), [1e-6, 1e6], [2e-6, 3e6]),
    "scaled-100-to-1": Case(lambda x: bowl(x / [1, 100] - [2, 3]), [1, 100], [2, 300]),
    "far-optimum": Case(lambda x: bowl(x - 1e5), [0, 0], [1e5, 1e5]),
    "tilted-bowl": Case(tilted, [0] * 10, [1] * 10),
    "rosenbrock": Case(lambda x: optimize.rosen(x) + 0.1 * Z[0], [0, 0], [1, 1]),
    "controller": Case(controller, [0, 0], [2.757, 2.468]),
    "timestamp-feature": timestamp_case(),
}
ROUGH = {
    "penalty-wall": Case(lambda x: bowl(x - [2, 3]) + 1e10 * (sum(x) > 4), [0, 0], [1.5, 2.5]),
    "integer-order": Case(
        lambda x: np.round(x) - 5 * np.minimum(np.round(x), DEMAND[0]), [10], [22]
    ),
    "stockout-fee": Case(lambda x: x + 100 * (DEMAND[0] > x), [40], [50.5]),
    "own-generator": Case(lambda x: sum((x - [2, 3]) ** 2) + Z[0], [0, 0], [2, 3]),
}


def soft(residuals):
    return np.sqrt(1 + residuals**2).sum(0)


def packs(x):
    order = 6 * np.ceil(x / 6)[:, None]
    return (order - np.array([[3], [5], [9]]) * np.minimum(order, DEMAND)).sum(0)


def best_packs():
    grid = 6 * np.mgrid[2:7, 2:7, 2:7].reshape(3, -1).T
    return min(grid, key=lambda x: risk(packs(x)))


NINE_UNITS = 100.0 ** np.arange(-4, 5)
FAR_AWAY = 3e6 * np.array([1, -2, 3, -4, 5, -6])
WRITTEN = {
    "tiny-and-lopsided": Case(
        lambda x: np.exp(x / 1e-7 - 4 - 0.3 * Z[0]) - (x / 1e-7 - 4 - 0.3 * Z[0]),
        [0],
        [4e-7],
        search=True,
        body="const Real r = x[0] / 1e-7 - 4 - 0.3 * noise.normal(); return fm::exp(r) - r;",
    ),
    "two-fees": Case(
        lambda x: x @ [1, 0.05] + [60, 40] @ (-np.log(U[:2]) * [[4], [50]] > x[:, None]),
        [5, 50],
        [16, 200],
        search=True,
        body="""const Real first = noise.exponential(4), second = noise.exponential(50);
        return x[0] + 0.05 * x[1] + fm::select(first > x[0], 60, 0)
          + fm::select(second > x[1], 40, 0);""",
        keys={"domain.lower": 0},
    ),
    "slope-into-a-wall": Case(
        lambda x: 0.1 * Z[0] - x + 1e10 * (x > 3),
        [0],
        [3],
        body="return fm::select(x[0] > 3, Real(1e10), 0.1 * noise.normal() - x[0]);",
    ),
    "three-deadlines": Case(
        lambda x: (
            x @ [2, 1, 0.2] + [30, 50, 80] @ (np.c_[[5, 20, 90]] * (1 + Z[:3] / 4) > np.c_[x])
        ),
        [6, 22, 100],
        [8, 33, 146],
        search=True,
        body="""const double price[] = {2, 1, 0.2}, fee[] = {30, 50, 80}, usual[] = {5, 20, 90};
        Real total = 0;
        for (int i = 0; i < 3; ++i) {
          const Real needed = usual[i] * (1 + noise.normal() / 4);
          total += price[i] * x[i] + fm::select(needed > x[i], fee[i], 0);
        }
        return total;""",
        keys={"domain.lower": 0},
    ),
    "round-wall": Case(
        lambda x: bowl(x - 2) + 1e12 * (x @ x > 9 + 1e-12),
        [0] * 5,
        [3 / 5**0.5] * 5,
        body="""Real total = 0;
        for (int i = 0; i < 5; ++i) {
          const Real r = x[i] - 2 - 0.3 * noise.normal();
          total += r * r;
        }
        return fm::select(x.squared_norm() > 9, Real(1e12), total);""",
    ),
}
LOPSIDED = {
    "order-quantity": Case(
        lambda x: 5e4 * np.exp(0.3 * Z[0]) / x + 0.11 * x,
        [10],
        [770],
        search=True,
        body="return 5e4 * noise.lognormal(0, 0.3) / x[0] + 0.11 * x[0];",
        keys={"domain.lower": 1},
    ),
    "four-barriers": Case(
        lambda x: x.sum() + 1e3 * np.arange(1, 5) @ np.exp(0.3 * Z[:4] - x[:, None] / 4),
        [1] * 4,
        [23, 26, 27, 28],
        search=True,
        body="""Real total = 0;
        for (int i = 0; i < 4; ++i)
          total += x[i] + 1e3 * (i + 1) * fm::exp(0.3 * noise.normal() - x[i] / 4);
        return total;""",
        keys={"domain.lower": 0},
    ),
    "dear-shortage": Case(
        lambda x: np.maximum(99 * (100 * np.exp(0.3 * Z[0]) - x), x - 100 * np.exp(0.3 * Z[0])),
        [1],
        [300],
        search=True,
        body="""const Real short_by = 100 * noise.lognormal(0, 0.3) - x[0];
        return fm::max(99 * short_by, -short_by);""",
        keys={"domain.lower": 0},
    ),
}
HELD_OUT = {
    "overdraft-fees": Case(
        lambda x: x @ [0.01, 3] + [25, 12] @ (np.c_[[900, 2]] * np.exp(0.4 * Z[:2]) > np.c_[x]),
        [1200, 2.5],
        [2000, 4],
        search=True,
        body="""const Real cash = 900 * noise.lognormal(0, 0.4), gold = 2 * noise.lognormal(0, 0.4);
        return 0.01 * x[0] + 3 * x[1] + fm::select(cash > x[0], 25, 0)
          + fm::select(gold > x[1], 12, 0);""",
        keys={"domain.lower": 0},
    ),
    "oval-wall": Case(
        lambda x: Z[0] - x @ [1, 10, 100] + 1e9 * (sum((x * [1, 10, 100]) ** 2) > 300 + 1e-9),
        [0] * 3,
        [10, 1, 0.1],
        body="""const Real a = x[0], b = 10 * x[1], c = 100 * x[2], sample = noise.normal();
        return fm::select(a * a + b * b + c * c > 300, Real(1e9), sample - a - b - c);""",
    ),
    "microfarads": Case(
        lambda x: np.log(np.cosh(np.clip(x / 1e-6 - 47 - 2 * Z[0], -300, 300))),
        [0],
        [47e-6],
        body="""const Real r = fm::abs(x[0] / 1e-6 - 47 - 2 * noise.normal());
        return r + fm::softplus(-2 * r);""",
    ),
    "nine-units": Case(
        lambda x: soft((x / NINE_UNITS - 3)[:, None] - 0.5 * Z[:9]),
        NINE_UNITS,
        3 * NINE_UNITS,
        body="""Real total = 0; double unit = 1e-8;
        for (int i = 0; i < 9; ++i, unit *= 100) {
          const Real r = x[i] / unit - 3 - 0.5 * noise.normal();
          total += fm::sqrt(1 + r * r);
        }
        return total;""",
    ),
    "stiff-chain": Case(
        lambda x: 1e4 * sum(np.diff(x) ** 2) + (x.mean() - 2 - 0.5 * Z[0]) ** 2,
        [0] * 30,
        [2] * 30,
        body="""Real links = 0, sum = x[0];
        for (int i = 1; i < 30; ++i) { links += (x[i] - x[i-1]) * (x[i] - x[i-1]); sum += x[i]; }
        const Real r = sum / 30 - 2 - 0.5 * noise.normal();
        return 1e4 * links + r * r;""",
    ),
    "spiral-valley": Case(
        lambda x: 400 * sum((x[1:] - np.sin(x[0] * np.arange(1, 4))) ** 2) + bowl(x[:1] - 2),
        [0] * 4,
        [2, *np.sin([2, 4, 6])],
        body="""const Real r = x[0] - 2 - 0.3 * noise.normal(); Real total = r * r;
        for (int i = 1; i < 4; ++i) {
          const Real e = x[i] - fm::sin(i * x[0]);
          total += 400 * e * e;
        }
        return total;""",
    ),
    "far-and-kinked": Case(
        lambda x: abs((x - FAR_AWAY)[:, None] - Z[:6]).sum(0),
        [0] * 6,
        FAR_AWAY,
        body="""Real total = 0;
        for (int i = 0; i < 6; ++i)
          total += fm::abs(x[i] - 3e6 * (i % 2 == 0 ? i + 1 : -i - 1) - noise.normal());
        return total;""",
    ),
    "crashes-beyond-a-plane": Case(
        lambda x: bowl(x - 2) + 1e12 * (x[0] + 2 * x[1] > 3.5),
        [0] * 3,
        [1.5, 1, 2],
        body="""Real total = 0 * fm::sqrt(3.5 - x[0] - 2 * x[1]);
        for (int i = 0; i < 3; ++i) {
          const Real r = x[i] - 2 - 0.3 * noise.normal();
          total += r * r;
        }
        return total;""",
    ),
    "packs-of-six": Case(
        packs,
        [5] * 3,
        best_packs(),
        body="""Real total = 0; const double price[] = {3, 5, 9};
        for (int i = 0; i < 3; ++i) {
          const Real order = -6 * fm::floor(-x[i] / 6);
          total += order - price[i] * fm::min(order, noise.lognormal(3, 0.5));
        }
        return total;""",
        keys={"domain.lower": 0},
    ),
    "own-generator-in-units": Case(
        lambda x: sum((x / 3.0 ** np.arange(8) - 2) ** 2) + 0.5 * Z[0],
        3.0 ** np.arange(8),
        2 * 3.0 ** np.arange(8),
        body="""static thread_local std::mt19937 own(5);
        double total = std::normal_distribution<double>(0, 0.5)(own), unit = 1;
        for (int i = 0; i < 8; ++i, unit *= 3) total += (x[i] / unit - 2) * (x[i] / unit - 2);
        return total;""",
    ),
}

QUIET = ["--backend", "cpu", "--threads", "1", "--set", "trace.points=0"]
AUTO = [*QUIET, "--set", "solver.method=auto"]


def source(body, dimension):
    scalar = "std::" in body
    head = "#include <random>\nusing Real = double;" if scalar else "template <class Real>"
    return f"""#include <freemessage/cost.hpp>
        {head} struct Cost {{
        static constexpr int dimension = {dimension};
        Real operator()(const auto& x, auto& noise) const {{ {body} }} }};"""


@pytest.mark.parametrize("name", [*SMOOTH, *ROUGH])
def test_auto_solves_a_known_case(cli, name):
    (SMOOTH | ROUGH)[name].assert_solved(cli.run(CASES / name / "study.toml", *AUTO))


def solve(cli, case, replicates):
    study = {"problem.source": source(case.body, len(case.start)), "run.replicates": replicates}
    study |= {"solver.start": [float(value) for value in case.start], **case.keys}
    return cli.run(study, *AUTO)


@pytest.mark.parametrize("name", [*WRITTEN, *HELD_OUT])
def test_auto_solves_a_cost_of_the_same_kinds(cli, name):
    case = (WRITTEN | HELD_OUT)[name]
    case.assert_solved(solve(cli, case, 16))


@pytest.mark.parametrize("name", LOPSIDED)
def test_a_steep_side_pushes_no_chain_up_the_gentle_one(cli, name):
    found, _, deviation = LOPSIDED[name].excesses(solve(cli, LOPSIDED[name], 64))
    assert found.max() < 0.25 * deviation


def test_auto_guards_against_a_rare_loss(cli):
    output = cli.run(CASES / "rare-loss/study.toml", *AUTO, "--set", "run.evaluations=10000000")
    x, q = output.chains.filter(regex="^xavg").to_numpy(), 1e-4
    phi = x + (q + q**0.5 * (1 - q)) * 1e5 * np.exp(-x)
    assert np.median(phi) - 7.918 < 0.02 * 0.99  # the deviation there is 0.99


@pytest.mark.parametrize("name", SMOOTH)
def test_the_automatic_schedule_halves_the_excess_in_every_chain(cli, name):
    found, start, _ = SMOOTH[name].excesses(cli.run(CASES / name / "study.toml", *QUIET))
    assert found.max() < start / 2


def test_auto_fits_data_in_its_own_units(cli):
    table = np.loadtxt(EXAMPLES / "data/diabetes.csv", delimiter=",", skiprows=1)
    features = np.c_[stats.zscore(table[:, :-1]), np.ones(len(table))]
    start = np.linalg.lstsq(features, table[:, -1], rcond=None)[0]
    best = optimize.minimize(lambda x: risk((table[:, -1] - features @ x) ** 2 / 2), start)
    raw = {"problem.standardize": False, "problem.intercept": True, "problem.sigma": 0}
    output = cli.run({**DIABETES, **raw, "run.replicates": 16}, *AUTO)
    assert output.chains["objective"].median() == pytest.approx(best.fun, rel=0.005)


def test_auto_keeps_up_with_adaptive_in_a_thousand_dimensions(cli):
    body = """Real total = 0;
    for (int i = 0; i < 1000; ++i) total += (x[i] - 1) * (x[i] - 1);
    return total * noise.lognormal(0, 0.3);"""
    study = {"problem.source": source(body, 1000), "run.replicates": 4, "run.evaluations": 100_000}
    output = cli.run({**study, "sweep.solver.method": ["auto", "adaptive"]}, *QUIET)
    auto, adaptive = output.chains.groupby("config")["objective"].median()  # the optimum's is 0
    assert auto < 2 * adaptive
    assert "careful-steps" in output.summary["configurations"][0]["search"]["stages"]


SOMETIMES_NAN = source(
    """const Real r = x[0] - 2 - 0.3 * noise.normal();
    return r * r + 0 * fm::log(noise.uniform() - 0.1);""",
    1,
)


@pytest.mark.parametrize("method", ["auto", "adaptive", "free-message", "message", "sgd"])
def test_samples_without_a_cost_can_be_skipped_and_are_counted(cli, method):
    study = {"problem.source": SOMETIMES_NAN, "solver.method": method, "run.replicates": 16}
    study |= {"run.evaluations": 100_000, "score.samples": 4096}
    output = cli.run({**study, "solver.on_nan": "skip"}, *QUIET)
    (config,) = output.summary["configurations"]
    assert config["missing_share"] == pytest.approx(0.1, abs=0.002)
    assert config["xavg"]["mean"] == pytest.approx([2], abs=0.02)
    assert config["objective"]["mean"] == pytest.approx(risk(bowl(np.zeros(1))), rel=0.05)
    assert "the cost was NaN or infinite in" in output.process.stderr
    stopped = cli.run({**study, "solver.on_nan": "stop"}, *QUIET, expect=1)
    assert stopped.summary["failures"] == 16


def test_only_auto_can_keep_off_forbidden_points(cli):
    study = {"problem.source": SOMETIMES_NAN, "solver.on_nan": "forbid"}
    assert "which only a search can do" in cli.run(study, expect=2).process.stderr
