"""A wrong answer comes with a warning that names its cause, and a right one comes with none."""

import freemessage as fm
import numpy as np
import pytest
from harness import PAPER
from test_black_boxes import CASES, QUIET, ROUGH, SMOOTH, source

METHODS = ["auto", "free-message", "adaptive", "message", "sgd"]
UNFINISHED = {"no-better-than-start", "still-improving", "seeds-disagree"}
RIGHT_CAUSES = {
    **dict.fromkeys(SMOOTH, UNFINISHED),
    "penalty-wall": {"no-better-than-start"},
    "stockout-fee": {"no-better-than-start"},
    "integer-order": {"flat"},
    "own-generator": {"noise-does-not-replay"},
    "rare-loss": {"rare-tail"},
    "separable-logistic": {"unbounded"},
    "f32-huge-cost": {"f32-overflow"},
}


def doubts(config):
    return {each["cause"] for each in config["diagnoses"] if each["doubts_answer"]}


@pytest.mark.parametrize("name", RIGHT_CAUSES)
def test_each_method_is_right_or_warns_of_the_right_cause(cli, name):
    methods = METHODS[:3] if name == "own-generator" else METHODS  # which has no gradient
    if name == "f32-huge-cost":
        methods = METHODS[1:]  # auto squares its costs in f64
    sweep = ["--set", f"sweep.solver.method={methods}"]
    output = cli.run(CASES / name / "study.toml", *QUIET, *sweep, expect=name == "f32-huge-cost")
    case = (SMOOTH | ROUGH).get(name)
    for config in output.summary["configurations"]:
        excess = np.inf
        if case:
            found, _, deviation = case.excesses(output, config["config"])
            excess = np.mean(found) / deviation
        if excess > 0.5:
            assert doubts(config) & RIGHT_CAUSES[name], config["swept"]
            assert "warning: configuration" in output.process.stderr
        if excess < 0.01:
            assert not doubts(config), config["swept"]


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("separable-logistic", "problem.sigma=0.1"), ("f32-huge-cost", "run.precision=f64")],
)
def test_the_remedy_works(cli, name, remedy):
    study = CASES / name / "study.toml"
    before = cli.run(study, *QUIET, expect=name == "f32-huge-cost")
    (diagnosis,) = before.summary["configurations"][0]["diagnoses"]
    assert remedy.split("=")[0] in diagnosis["message"]
    assert diagnosis["message"] in before.process.stderr
    assert "warning" not in cli.run(study, *QUIET, "--set", remedy).process.stderr


def test_chains_that_end_worse_keep_their_numbers_but_neither_win_nor_pool(cli):
    # A step of alpha multiplies x - 1 by 1 - 2 alpha, so the chains of alpha = 1.01 spiral out.
    body = "return (x[0] - 1) * (x[0] - 1) + 0.01 * noise.normal();"
    study = {"problem.source": source(body, 1), "solver.method": "sgd", "run.steps": 200}
    output = cli.run({**study, "run.replicates": 4, "sweep.solver.alpha": [1.02, 1e-9]}, *QUIET)
    unstable, stuck = output.summary["configurations"]
    rows = output.chains[output.chains.config == 0]
    assert set(rows.status) == {"worse than its start"}
    assert list(rows["x.0"]) == pytest.approx([1 - 1.04**200] * 4)
    assert (unstable["regressed"], unstable["verdict"]) == (4, "regressed")
    assert unstable["xavg"]["mean"] == [None]
    assert output.summary["rankings"][0]["winner"] == 1
    assert doubts(unstable) == {"no-better-than-start"}
    assert doubts(stuck) and "This is in doubt" in output.summary["finding"]
    assert "clearly worse than the start" in (output.path / "report.html").read_text()


def test_two_wells_are_told_from_one(cli):
    body = "return (x[0] * x[0] - 1) * (x[0] * x[0] - 1) + 0.1 * x[0] * noise.normal();"
    study = {"problem.source": source(body, 1), "solver.method": "adaptive"}
    study |= {"solver.start_spread": 0.3, "run.evaluations": 20_000, "sweep.solver.start": [0, 2]}
    between, beside = cli.run(study, *QUIET).summary["configurations"]
    assert doubts(between) == {"several-minima"}
    assert not doubts(beside)


def test_a_start_at_the_optimum_is_no_fault(cli):
    start = [0.802722 * value for value in (-0.4, -1, 1.7, 0.7, 2, -1.5, 1)]
    output = cli.run({**PAPER, "solver.start": start, "run.replicates": 16}, *QUIET)
    assert "warning" not in output.process.stderr


@pytest.mark.parametrize("draw", ["poisson(x[0])", "bernoulli(x[0] / 9)"])
def test_a_gradient_through_a_whole_number_draw_is_warned_of(cli, draw):
    def warnings(draw, method):
        study = {"problem.source": source(f"return x[0] * x[0] - noise.{draw};", 1)}
        study |= {"solver.method": method, "solver.start": 1, "run.steps": 5}
        return cli.run(study, *QUIET).process.stderr

    assert "misses that part of the gradient" in warnings(draw, "sgd")
    assert "misses that part" not in warnings(draw, "adaptive")
    assert "misses that part" not in warnings(draw.replace("x[0]", "2.0"), "sgd")


@pytest.mark.parametrize(("delta", "warns"), [(0.4, True), (0.5, False)])
def test_the_theorems_need_delta_at_least_zeta(cli, delta, warns):
    study = {"problem.cost": "paper-ridge", "solver.schedule": "convex", "solver.epsilon": 0.1}
    output = cli.run({**study, "solver.delta": delta, "solver.scale": 1e-3, "run.steps": 5})
    assert ("need delta >= zeta" in output.process.stderr) == warns


def test_minimize_says_when_it_has_not_succeeded():
    own = np.random.default_rng(1)

    def cost(x, noise):
        return ((x - 2) ** 2).sum(1) + own.normal(size=len(x))

    with pytest.warns(UserWarning, match="does not replay"):
        lost = fm.minimize(cost, [0, 0], method="adaptive", evaluations=4000)
    assert not lost.success
    assert lost.message.startswith("The cost's noise does not replay")
    with pytest.warns(UserWarning, match="auto copes"):
        found = [fm.minimize(cost, [0, 0], evaluations=20_000, seed=seed) for seed in range(7)]
    assert all(each.success for each in found)
    errors = [abs(each.x - 2).max() for each in found]
    assert np.median(errors) < 0.1 and max(errors) < 0.3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "adaptive"])
def test_a_cost_without_noise_converges_without_a_warning(method):
    assert fm.minimize(lambda x, _: ((x - 2) ** 2).sum(1), [0, 0], method=method).success
