"""A traced cost is the user's function: at any size, or else it is refused."""

import copy
import json
import logging
import pickle
import random
import runpy
import shutil

import freemessage as fm
import numpy as np
import pytest
import random_programs
from freemessage._tracer import arrays
from harness import EXAMPLES, ROOT

STILL = {"run.steps": 0, "run.replicates": 1, "risk.c": 0, "score.samples": 2, "score.audit": False}
X = [2.5, 0.5]


def compiled(function, x=X, keys=None, **options):
    """Its mean at x."""
    study = {**STILL, "solver.start": x, **(keys or {})}
    return fm.run(study, cost=fm.jit(function), **options).objective[0]


TEMPLATES = random_programs.listed(random_programs.EXPRESSIONS + 2 * random_programs.STATEMENTS)
PROGRAMS = 6


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(PROGRAMS))
def test_random_programs_equal_numpy(seed, monkeypatch):
    # Between them the programs have every template. The run's own check must not stand in the way.
    monkeypatch.setattr(
        "freemessage._traced_cost.check", lambda _, source, give, **__: give(source, 0)
    )
    templates = np.random.default_rng(0).permutation(TEMPLATES)[seed::PROGRAMS]
    points = np.random.default_rng(seed).normal(size=(9, random_programs.DIMENSION))
    program, text = random_programs.random_program(seed, points, list(templates))
    assert text.count("\n") > 0.8 * len(templates) + 10

    def digests(x):
        return np.stack([np.sum(np.ravel(v) * np.cos(np.arange(np.size(v)))) for v in program(x)])

    expected = np.array([digests(point.copy()) for point in points])
    starts = [[*point, k] for k in range(expected.shape[1]) for point in points]
    study = {**STILL, "problem.dimension": len(starts[0]), "sweep.solver.start": starts}
    found = fm.run(study, cost=fm.jit(lambda x: fm.take(digests(x[:-1]), x[-1]))).objective
    np.testing.assert_allclose(found.reshape(-1, len(points)).T, expected, 1e-8, 1e-9, err_msg=text)


def test_writes_reach_every_name_of_an_array():
    def cost(x, noise):
        rows = np.stack([x, 2 * x])
        rows[x > 1] = 0  # the first row, and not the first column
        chosen = rows[np.argmin(x)]
        chosen += 1
        ordered = copy.deepcopy(x)
        ordered.sort()
        whole = np.zeros_like(x, dtype=int)
        whole[0] = x[0]
        age = np.zeros_like(x)

        def tick(t, total):
            age[0] += 1
            return total + age[0] * x[0]

        return 1000 * fm.loop(4, tick, 0) + 100 * rows[1, 0] + 10 * whole[0] + ordered[0] + age[0]

    assert compiled(cost) == cost(np.array(X), None) == 25_000 + 600 + 20 + 0.5 + 4


STOCK, CALLS, SHARED = np.array([1.0, 2.0]), [], np.random.default_rng(0)


def changes_a_global_array(x, noise):
    level = STOCK
    level -= x
    return level @ level


def keeps_a_log(x, noise):
    CALLS.append(1)
    return x[0] + (len(CALLS) > 1000)


def adds_in_a_helper(x, noise):
    def add(total):
        total += x > 100  # which no point of the check would show

    total = np.zeros(2, dtype=int)
    add(total)
    return total.sum() + x[0]


def doubles_a_nonlocal(x, noise):
    price = 1.0

    def tick(t, total):
        nonlocal price
        price *= 2
        return total + np.where(x[0] > 100, price, 0)

    return fm.loop(4, tick, 0.0)


def reads_an_iterator(x, noise):
    prices = iter([1, 2, 3, 4])
    return fm.loop(4, lambda t, total: total + next(prices) * (x[0] > 100), 0.0)


def draws_in_a_loop(x, noise):
    own = np.random.default_rng(0)
    return fm.loop(9, lambda t, total: total + (own.random() < 1e-6), x[0])


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (changes_a_global_array, "changes STOCK"),
        (keeps_a_log, "changes CALLS"),
        (adds_in_a_helper, r"np.zeros_like.*\n +total \+= x"),
        (doubles_a_nonlocal, "changes price"),
        (reads_an_iterator, "changes prices"),
        (draws_in_a_loop, "one draw of own"),
        (lambda x: x[0] + (np.random.random() < 1e-6), "one draw of np.random"),
        (lambda x: x[0] + (random.random() < 1e-6), "one draw of Python's random"),
        (lambda x: x[0] + (SHARED.random() < 1e-6), "one draw of SHARED"),
        (lambda x: x[0] + (np.random.default_rng().random() < 1e-6), "one draw would be frozen"),
        (lambda x, noise: noise.choice([0, 1, 2], p=[5, 3, 2]), "sum to 1"),
        (lambda x, noise: noise.choice([0, 1], p=x), "sum to 1"),
        (lambda x, noise: noise.triangular(1, 6, 2), "mode > right"),
        (lambda x, noise: noise.binomial(10, 30), "p > 1"),
        (lambda x, noise: noise.normal(x, -1).sum(), "scale < 0"),
        (lambda x, noise: noise.integers(0), "high <= 0"),
        (lambda x: fm.while_loop(lambda s: s > 0, lambda s: s - 1, x)[0], "np.any"),
    ],
)
def test_what_no_point_might_show_is_refused(function, complaint):
    with pytest.raises(fm.TraceError, match=rf"(?s)test_tracing.py:\d+: .*{complaint}"):
        compiled(function)
    assert STOCK.tolist() == [1, 2]


def test_a_cache_and_a_seeded_generator_are_no_side_effects():
    cache = {}

    def cost(x):
        if "weights" not in cache:
            cache["weights"] = np.random.default_rng(1).normal(size=2)
        return x @ cache["weights"] + np.random.default_rng(2).normal()

    assert compiled(cost) == pytest.approx(cost(np.array(X)), rel=1e-14)


def test_the_check_names_the_first_line_that_differs(monkeypatch):
    def cost(x, noise):
        near = x + noise.normal(size=2)
        bent = np.cosh(near)
        return np.sum(bent * near)

    monkeypatch.setitem(arrays.UFUNCS, "cosh", np.exp)
    line = cost.__code__.co_firstlineno + 2
    with pytest.raises(fm.TraceError, match=rf"test_tracing.py:{line}: .*first differ in bent"):
        compiled(cost)


def test_the_check_sees_an_integer_that_a_double_cannot_hold_and_excuses_chaos():
    def hashed(x, noise):
        return x[0] + fm.loop(3, lambda t, h: h * 1103515245 % 2**31, noise.integers(2**30, 2**31))

    with pytest.raises(fm.TraceError, match="is not this function"):
        compiled(hashed)

    def chaotic(x):
        return fm.loop(300, lambda t, y: np.sin(np.pi * y), np.tanh(x[1]))

    assert 0 <= compiled(chaotic) <= 1


def test_a_while_loop_has_its_closed_form_and_its_draws_replay():
    def arrivals(x, noise):
        """Poisson's count, and a draw after the loop that must not depend on its length."""
        tick = lambda s: (s[0] + noise.exponential(), s[1] + 1)  # noqa: E731
        count = fm.while_loop(lambda s: s[0] < x[0], tick, (noise.exponential(), 0))[1]
        return x[1] * count + (1 - x[1]) * noise.normal()

    study = {**STILL, "problem.dimension": 2, "score.samples": 2**15}
    study["sweep.solver.start"] = [[3, 1], [30, 1], [3, 0], [30, 0]]
    results = [fm.run(study, cost=fm.jit(arrivals), isa=isa) for isa in ("auto", "scalar")]
    costs = [each["cost"] for each in results[0].summary["configurations"]]
    assert [cost["mean"] for cost in costs[:2]] == pytest.approx([3, 30], rel=0.015)
    assert [cost["deviation"] ** 2 for cost in costs[:2]] == pytest.approx([3, 30], rel=0.04)
    assert costs[2] == costs[3]
    assert np.array_equal(results[0].objective, results[1].objective)


@pytest.mark.filterwarnings("ignore")
def test_a_while_loop_stops_at_its_cap_and_fails_without_one():
    def endless(x, cap=None):
        inner = lambda s: fm.while_loop(lambda r: r < s + 1, lambda r: r + 0.5, s)  # noqa: E731
        return fm.while_loop(lambda s: s > 0, inner, x[0], cap) > 5

    assert compiled(lambda x: endless(x, 2) + 2 * endless(x, 3)) == 2
    assert np.isnan(compiled(lambda x: fm.while_loop(lambda s: s > 0, lambda s: s, x[0]) > 5))
    with pytest.raises(fm.RunError, match="100,000 turns"):
        fm.while_loop(lambda s: s > 0, lambda s: s, 1)


def test_the_queue_has_the_answer_of_its_cpp_twin():
    queue = runpy.run_path(str(EXAMPLES / "queue/queue_model.py"))["queue"]
    study = EXAMPLES / "queue/study.toml"
    assert fm.run(study, cost=queue).xavg.mean() == pytest.approx(
        fm.run(study).xavg.mean(), rel=0.01
    )


@fm.jit
def minibatch(p, noise, data):
    rows = noise.integers(len(data["y"]), size=4)
    images, y = fm.take(data["images"], rows), data["y"][rows]
    return np.mean((np.sum(images * p["w"], axis=(1, 2)) + p["b"] - y) ** 2)


def test_parameters_and_data_are_dicts_of_arrays():
    images, w = np.random.default_rng(0).normal(size=(300, 2, 3)), np.arange(6.0).reshape(2, 3)
    data = {"images": images, "y": np.tensordot(images, w) - 1}
    x0, seen = {"w": np.zeros((2, 3)), "b": 0.0}, []
    found = fm.minimize(minibatch, x0, data=data, replicates=1, callback=seen.append)
    assert found.x["w"] == pytest.approx(w, abs=1e-3)
    assert found.x["b"] == pytest.approx(-1, abs=1e-3)
    assert seen[0]["w"].shape == (2, 3)
    assert found.result.names[4:] == ["w[1][1]", "w[1][2]", "b"]
    stored = pickle.loads(pickle.dumps(found.result))
    assert stored.unpack(stored.xavg)["w"].shape == (1, 2, 3)
    assert minibatch(found.x, 0, data=data) < 1e-4

    def plain(p):
        return np.sum((p["w"] - w) ** 2) + (p["b"] + 1) ** 2

    bounded = fm.minimize(plain, x0, bounds={"w": (None, 3)}, evaluations=500).x
    assert bounded["w"] == pytest.approx(np.minimum(w, 3), abs=1e-4)
    with pytest.raises(fm.InputError, match=r"differs in \['v'\]"):
        fm.minimize(plain, x0, bounds={"v": (0, 1)})
    with pytest.raises(fm.InputError, match="has an argument `data`"):
        fm.minimize(minibatch, x0)


def test_a_parameter_named_data_may_still_be_the_noise_or_one_of_args():
    assert compiled(lambda x, data: x[0] + data.row()[0], data=np.ones((3, 1))) == 3.5
    cost = fm.jit(lambda x, g, data: x[0] + data + 0 * g.normal())
    assert fm.run(fm.Study({**STILL, "solver.start": X}, cost=cost, args=(1,))).objective == 3.5


def test_the_source_does_not_grow_with_the_arrays():
    def source(width, history):
        def cost(p, noise):
            return np.sum(np.tanh(noise.choice(history, size=(20, 20)) @ p["w"]) ** 2)

        study = fm.Study({**STILL, "solver.start": {"w": np.ones((20, width))}}, cost=fm.jit(cost))
        return pickle.loads(pickle.dumps(study)).to_dict()["problem"]["source"]

    small, large = source(50, np.arange(10.0)), source(4000, np.arange(1e5))
    assert small.count("\n") == large.count("\n") < 60


def test_a_run_with_constants_resumes_from_its_folder_and_knows_other_constants(tmp_path):
    def bootstrap(history):
        return fm.jit(lambda x, noise: (x[0] - noise.choice(history)) ** 2)

    def stop(x):
        raise KeyboardInterrupt

    keys = {"run.steps": 3000, "solver.alpha": 0.01}
    first = {"x0": [0], "method": "free-message", "options": keys, "replicates": 2}
    history = np.arange(100.0) / 100
    whole = fm.minimize(bootstrap(history), **first).result
    with pytest.raises(KeyboardInterrupt):
        fm.minimize(bootstrap(history), **first, out=tmp_path, callback=stop)
    study = {**whole.summary["study"]["run"]}
    study = {f"run.{key}": study[key] for key in ("steps", "replicates")}
    study |= {"solver.start": [0], "solver.alpha": 0.01}
    with pytest.raises(fm.InputError, match="the cost's arrays changed"):
        fm.resume(tmp_path, fm.Study(study, cost=bootstrap(history + 1)))
    assert np.array_equal(fm.resume(tmp_path).x, whole.x)
    assert "constants" not in whole.summary["study"]["problem"]


def test_a_compile_is_announced_and_no_method_repeats_it(tmp_path, monkeypatch, caplog, capsys):
    monkeypatch.setenv("FREEMESSAGE_CACHE", str(tmp_path))
    cost = fm.jit(lambda x, noise: np.sum((x - noise.normal(size=2)) ** 2))
    with caplog.at_level(logging.INFO, "freemessage"):
        for method in ("auto", "free-message", "sgd", "adaptive", "message"):
            fm.run({**STILL, "solver.start": X, "solver.method": method}, cost=cost, progress=True)
    compiles = [line for line in caplog.messages if line.startswith("compiling")]
    assert compiles == ["compiling the cost", "compiling the cost's gradient"]
    assert "compiling the cost ..." in capsys.readouterr().err
    assert len(list(tmp_path.rglob("*.so"))) == 2


def test_tanh_in_f32_is_within_a_millionth():
    study = {**STILL, "problem.dimension": 1, "run.steps": 1, "run.precision": "f32"}
    points = np.linspace(-9, 9, 181)
    study |= {"sweep.problem.parameters.at": points, "solver.method": "sgd", "solver.alpha": 1}
    found = fm.run(study, cost=fm.jit(lambda x, at=0.0: -x[0] * np.tanh(at))).x[:, 0]
    assert found == pytest.approx(np.tanh(points), abs=1e-6)


def test_loops_gathers_and_products_give_the_cpus_bits_on_the_gpu(device):
    inputs = np.random.default_rng(0).normal(size=(30, 3))

    @fm.jit
    def cost(p, noise):
        hidden = np.tanh(fm.take(inputs, noise.integers(30, size=2)) @ p["w"])
        marks = np.sort(hidden.ravel())
        marks[noise.integers(18)] = 0
        walk = fm.while_loop(
            lambda s: s < 1, lambda s: s + noise.normal(0.5) ** 2, hidden[0, 0], 20
        )
        return walk + marks @ np.arange(18)

    start = {"w": np.linspace(-1, 1, 27).reshape(3, 9)}
    keys = {**STILL, "solver.start": start, "solver.gamma": 0.02, "trace.points": 0}
    keys |= {"run.steps": 3, "run.replicates": 3, "run.precision": "f32"}
    keys = pickle.loads(pickle.dumps(fm.Study(keys, cost=cost))).to_dict()
    gpu, cpu = (device.run(keys, "--backend", backend) for backend in ("cuda", "cpu"))
    assert gpu.csv == cpu.csv


@pytest.mark.parametrize("with_study", [False, True])
def test_a_traced_run_of_an_earlier_release_resumes_with_its_bits(tmp_path, with_study):
    fixture = ROOT / "tests/fixtures/format-2/traced"
    names = runpy.run_path(str(fixture / "model.py"))
    expected = json.loads((fixture / "x.json").read_text())
    shutil.copytree(fixture / "unfinished", tmp_path / "run")
    study = fm.Study(names["KEYS"], cost=names["cost"])
    if with_study:
        other = fm.Study(names["KEYS"], cost=fm.jit(lambda x, noise, price=2.0: price * x[0]))
        with pytest.raises(fm.InputError, match="the cost function changed"):
            fm.resume(tmp_path / "run", other)
        assert fm.run(study).x.tolist() == expected
    assert fm.resume(tmp_path / "run", study if with_study else None).x.tolist() == expected
