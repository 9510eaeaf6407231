"""What `auto` promises: no chain worse than its start, a true verdict, and no waste."""

import warnings

import freemessage as fm
import numpy as np
import pytest
from convex_problems import convex_problem
from scipy import optimize, stats

ONE_POINT = {"vectorized": False, "threads": 1}
pytestmark = pytest.mark.filterwarnings("ignore:the budget ended")


HINGES_WITH_A_RARE_CLASS = 198, 763  # most samples have no slope, and CMA-ES drifts


@pytest.mark.parametrize("seed", [*range(2000, 2015), *HINGES_WITH_A_RARE_CLASS])
def test_no_chain_of_a_convex_fit_is_lost(seed):
    problem = convex_problem(seed)
    replicates = 16 if problem.dimension <= 30 else 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fm.run({**problem.study, "run.replicates": replicates}, data=problem.data)
    gaps = problem.gaps(result.xavg)
    assert gaps.min() > -1e-4, "the reference is not the optimum"
    assert gaps.max() <= (0.05 if problem.dimension <= 30 else 1), problem.label


def test_a_long_heavy_tailed_table_is_fitted_at_the_monte_carlo_limit():
    n, d, calls = 20_000, 5, 400_000
    random = np.random.default_rng(26)
    h = random.standard_t(5, (n, d))
    y = h @ random.normal(size=d) + random.standard_t(3, n)
    best = np.linalg.lstsq(h, y, rcond=None)[0]
    hessian, scatter = h.T @ h / n, (h * (y - h @ best)[:, None] ** 2).T @ h / n
    keys = {"problem.cost": "ridge", "problem.target": d, "problem.sigma": 0, "risk.c": 0}
    keys |= {"solver.method": "auto", "run.evaluations": calls, "run.replicates": 64}
    errors = fm.run(keys, data=np.c_[h, y]).xavg - best
    gap = np.einsum("ni,ij,nj->n", errors, hessian, errors).mean() / 2
    # A sample's slope takes d + 1 calls.
    assert gap < 1.1 * np.trace(np.linalg.solve(hessian, scatter)) / (2 * calls / (d + 1))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(6))
def test_no_chain_of_a_constrained_portfolio_is_lost(seed):
    random = np.random.default_rng([seed, 35])
    n, d = 400, 10
    returns = random.standard_t(4, (n, 2)) @ random.normal(0.5, 0.6, (2, d))
    returns += random.standard_t(4, (n, d)) * random.uniform(0.2, 1.5, d)
    groups = (np.arange(d) % 3 == np.arange(2)[:, None]) * 1.0

    def risk(x):
        return (returns @ x).std() - (returns @ x).mean()

    start = np.full(d, 1 / d)
    limits = [
        optimize.LinearConstraint(groups, ub=0.4),
        optimize.LinearConstraint(np.ones(d), 1, 1),
    ]
    best = optimize.minimize(risk, start, bounds=[(0, 0.4)] * d, constraints=limits, tol=1e-12)
    keys = {"problem.cost": "portfolio", "risk.measure": "deviation", "domain.upper": 0.4}
    keys |= {"constraint": [{"weights": list(row), "at_most": 0.4} for row in groups]}
    result = fm.run({**keys, "solver.method": "auto", "run.replicates": 32}, data=returns)
    for points, most in ((result.xavg, 0.01), (result.x, 0.02)):
        gaps = (np.array([risk(x) for x in points]) - best.fun) / (risk(start) - best.fun)
        assert gaps.min() > -1e-6 and gaps.max() < most


@pytest.mark.parametrize("calls", [12, 50, 200, 3000])
def test_on_an_exact_cost_the_answer_is_the_best_point_seen(calls):
    seen = []

    def cost(x):
        seen.append(optimize.rosen(x) + abs(x[0] - x[2]))
        return seen[-1]

    found = fm.minimize(cost, [-1.2, 1, 0.5], evaluations=calls, **ONE_POINT)
    assert found.nfev == len(seen) <= calls
    assert found.fun == min(seen) == cost(found.x)
    assert found.success == (found.fun < 0.01) and found.success >= (calls == 3000)
    assert found.success or "raise evaluations" in found.message


def test_an_exact_cost_that_has_converged_stops_early_and_says_what_ran():
    found = fm.minimize(lambda x: np.sum((x - [1, 2, 3]) ** 2) + 5, [0, 0, 0], **ONE_POINT)
    assert found.success and found.x == pytest.approx([1, 2, 3], abs=1e-6)
    assert found.nfev < 40_000 / 5
    assert set(found.result.summary["configurations"][0]["search"]["stages"]) == {
        "trust-region",
        "cma-es",
    }


@pytest.mark.parametrize("stage", ["trust-region", "cma-es", "stochastic-newton"])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_each_stage_can_be_named(stage, noise):
    def cost(x, draws):
        return ((x - [2, -1] - noise * draws.normal(2)) ** 2).sum(1)

    found = fm.minimize(cost, [0, 0], method=stage, evaluations=8000, replicates=4)
    assert found.x == pytest.approx([2, -1], abs=0.06)
    assert list(found.result.summary["configurations"][0]["search"]["stages"]) == [stage]


def test_the_bounds_do_not_slow_cma_es_in_a_narrow_valley_that_lies_within_them():
    normal = np.linspace(1, 2, 12) * (-1) ** np.arange(12)
    best = np.linspace(-3.5, 3.5, 12)

    def discus(x):
        return 1e5 * ((x - best) @ normal) ** 2 + np.sum((x - best) ** 2)

    keys = {"method": "cma-es", "bounds": [(-5, 5)] * 12, "evaluations": 6000, **ONE_POINT}
    found = [fm.minimize(discus, np.zeros(12), seed=seed, **keys).fun for seed in range(8)]
    assert max(found) < 1e-6


@pytest.mark.parametrize("seed", [1, 2])
def test_a_trust_region_that_shrinks_to_nothing_in_a_bent_valley_is_not_believed(seed):
    turn = stats.ortho_group.rvs(20, random_state=seed)
    best = np.random.default_rng(seed).uniform(-4, 4, 20)

    def bent_cigar(x):
        z = turn @ (x - best)
        z = turn @ np.where(z > 0, abs(z) ** (1 + np.linspace(0, 0.5, 20) * abs(z) ** 0.5), z)
        return 100 + z[0] ** 2 + 1e6 * z[1:] @ z[1:]

    keys = {"bounds": [(-5, 5)] * 20, "evaluations": 20_000, **ONE_POINT}
    assert fm.minimize(bent_cigar, np.zeros(20), **keys).fun < 100 + 2e-3


@pytest.mark.parametrize("calls", [400, 4000])
def test_noise_that_does_not_replay_and_dwarfs_the_cost_is_overcome(calls):
    def gap(seed):
        noise = np.random.default_rng(seed)
        found = fm.minimize(
            lambda x: np.sum((x - 2) ** 2) * noise.lognormal(),
            np.zeros(4),
            bounds=[(-5, 5)] * 4,
            evaluations=calls,
            seed=seed,
            c=0,
            **ONE_POINT,
        )
        return np.sum((found.x - 2) ** 2) / 16

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert max(map(gap, range(8))) < (0.2 if calls == 400 else 1e-4)


def test_too_few_calls_for_a_model_still_follow_the_way_out_of_a_corner():
    def cost(x, rng):
        return np.sum((x - 0.8) ** 2) + rng.normal()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = fm.minimize(cost, np.zeros(60), bounds=[(0, 1)] * 60, evaluations=50, **ONE_POINT)
    assert np.mean(found.x) == pytest.approx(0.75, abs=0.02)


def test_a_rule_that_does_not_exist_is_refused():
    with pytest.raises(fm.InputError, match='names "race", but auto has'):
        fm.minimize(np.sum, [0], options={"solver.without": ["race"]}, **ONE_POINT)


def test_bounds_that_stand_in_for_none_do_no_harm():
    how = {"evaluations": 4000, "c": 0, **ONE_POINT}
    found = fm.minimize(optimize.rosen, [0.5, 0.5], bounds=[(0, 1e10)] * 2, **how)
    assert found.x == pytest.approx([1, 1], abs=1e-4)
    far = fm.minimize(lambda x: np.sum((x - [1, 2]) ** 2), [1e6, 0], bounds=[(0, None)] * 2, **how)
    assert far.x == pytest.approx([1, 2], abs=1e-4)


@pytest.mark.parametrize("keys", [{"domain.radius": 2}, {"domain.total": 1}])
def test_an_exact_minimum_on_the_edge_is_found_to_many_digits(keys):
    target = np.array([3.0, 2.5, -1, 0.2])
    best = 2 * target / np.linalg.norm(target) if "domain.radius" in keys else [0.75, 0.25, 0, 0]
    found = fm.minimize(
        lambda x: np.sum((x - target) ** 2), [0] * 4, options=keys, evaluations=2000, **ONE_POINT
    )
    assert found.success and found.x == pytest.approx(best, abs=1e-5)


def test_an_exact_curved_constraint_is_met_and_not_warned_of():
    variances, means = np.array([0.04, 0.02, 0.01]) / 252, np.array([0.12, 0.08, 0.04]) / 252
    rules = [
        {"type": "eq", "fun": lambda x: x.sum() - 1},
        {"type": "ineq", "fun": lambda x: 0.01 / 252 - variances @ x**2},
    ]
    how = {"x0": [1 / 3] * 3, "bounds": [(0, 1)] * 3, "constraints": rules}
    best = optimize.minimize(lambda x: -252 * means @ x, **how, method="SLSQP", tol=1e-12).x
    found = fm.minimize(lambda x: -means @ x, **how, evaluations=3000, threads=1)
    assert found.success and found.x == pytest.approx(best, abs=1e-3)


def test_noise_that_shows_only_away_from_the_start_is_not_taken_for_luck():
    def cost(x, rng):
        return (x[0] - 3) ** 2 + x[0] * rng.normal()

    found = fm.minimize(cost, [0], c=0, evaluations=6000, **ONE_POINT)
    assert found.x == pytest.approx([3], abs=0.1)


def test_a_start_at_an_optimum_without_noise_is_not_called_better():
    random = np.random.default_rng(0)
    h = random.normal(size=(300, 3))
    table = np.c_[h, random.random(300) < 1 / (1 + np.exp(1 - h[:, 0] / 2))]
    keys = {"problem": {"cost": "logistic", "target": "3", "intercept": True}, "run.replicates": 16}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fm.run({**keys, "solver.method": "auto"}, data=table)
    assert set(result.status) == {"ok"}
    assert result.objective == pytest.approx(np.log(2), rel=1e-3)


def random_study(random):
    """A small problem of any kind, with a budget that may be far too small for it."""
    d = int(random.integers(1, 7))
    keys = {"solver.start": random.normal(size=d) * random.choice([0, 1, 1e4]), "run.replicates": 2}
    keys["solver.method"] = random.choice(
        ["auto"] * 3 + ["trust-region", "cma-es", "stochastic-newton"]
    )
    keys["run.evaluations"] = int(10 ** random.uniform(0, 4.2))
    keys["risk.measure"] = random.choice(["semideviation", "cvar", "entropic", "deviation"])
    keys["solver.on_nan"] = random.choice(["forbid", "skip"])
    lower = -random.integers(0, 4, d)
    box = {"domain.lower": lower, "domain.upper": lower + random.choice([0, 3, 5, np.inf], d)}
    row = {"constraint.row": {"weights": random.integers(1, 3, d), "at_most": 4}}
    domains = [{}, box, {"domain.radius": 2}, {"domain.total": 3}, box | row]
    kind = random.integers(len(domains))
    keys |= domains[kind]
    if kind != 2 and random.random() < 0.3:
        keys["domain.integer"] = np.flatnonzero(random.random(d) < 0.7)
    if random.random() < 0.3:
        keys["constraint.first"] = {"output": "first", "at_most": 1}
    return keys


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_any_search_keeps_to_its_domain_and_its_budget(seed):
    random = np.random.default_rng(seed)
    for _ in range(100):
        keys, noise, hole = random_study(random), random.choice([0, 0.5]), random.choice([0, 1, 2])

        def cost(x, draws, noise=noise, hole=hole):
            shifted = x - 1.3 - noise * draws.normal(x.shape[1])
            lost = [False, x[:, 0] > 1.5, draws.uniform() < 0.2][hole]
            return {"cost": np.where(lost, np.nan, abs(shifted).sum(1)), "first": shifted[:, 0]}

        result = fm.run({**keys, "run.record": True, "score.audit": False}, cost=cost, threads=1)
        calls = result.to_dataframe("evaluations")
        assert not any("diverged" in status for status in result.status), keys
        assert (
            (calls.phase == "solve").groupby(calls.replicate).sum() <= keys["run.evaluations"]
        ).all()
        x = calls.filter(regex=r"^x\.").to_numpy(dtype=float)
        whole = x[:, keys.get("domain.integer", [])]
        assert np.array_equal(whole, whole.round()), keys
        assert np.all(x >= keys.get("domain.lower", -np.inf)), keys
        assert np.all(x <= keys.get("domain.upper", np.inf)), keys
        assert np.all(np.linalg.norm(x, axis=1) <= keys.get("domain.radius", np.inf) + 1e-9), keys
        if "domain.total" in keys:
            assert x.sum(1) == pytest.approx(3, abs=1e-9), keys
        if "constraint.row" in keys:
            assert np.all(x @ keys["constraint.row"]["weights"] <= 4 + 1e-9), keys
