"""Hyperparameters of scikit-learn's models on its bundled data, beside Optuna's default sampler."""

from __future__ import annotations

import multiprocessing
import warnings
from collections.abc import Callable
from typing import Any

import freemessage as fm
import numpy as np
from measure import THREADS, table

_SEEDS = 7
_BUDGETS = 100, 500
Problem = tuple[dict[str, Any], Callable[[dict[str, Any]], float]]


def _split(name: str, rows: int) -> tuple[Any, ...]:
    from sklearn import datasets, model_selection, preprocessing

    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    x, held_x, y, held_y = model_selection.train_test_split(x, y, train_size=rows, random_state=0)
    scaler = preprocessing.StandardScaler().fit(x)
    return scaler.transform(x), y, scaler.transform(held_x[:400]), held_y[:400]


def _problems() -> dict[str, Problem]:
    """Each cost is a loss on held-out rows, with a fixed seed."""
    from sklearn import (
        decomposition,
        ensemble,
        linear_model,
        metrics,
        pipeline,
        random_projection,
        semi_supervised,
        svm,
        tree,
    )

    diabetes, cancer = _split("diabetes", 220), _split("breast_cancer", 200)
    digits, wine = _split("digits", 200), _split("wine", 60)

    def squared(make: Callable[..., Any]) -> Callable[[dict[str, Any]], float]:
        x, y, held_x, held_y = diabetes
        return lambda p: float(np.mean((make(**p).fit(x, y).predict(held_x) - held_y) ** 2))

    def brier(make: Callable[..., Any], data: Any) -> Callable[[dict[str, Any]], float]:
        x, y, held_x, held_y = data
        truth = np.eye(y.max() + 1)[held_y]
        return lambda p: metrics.mean_squared_error(
            truth, make(**p).fit(x, y).predict_proba(held_x)
        )

    def log(low: float, high: float) -> fm.Real:
        return fm.Real(low, high, log=True)

    def projected(components: int, projection: str, **p: Any) -> Any:
        reducer = (
            decomposition.TruncatedSVD(components, n_iter=1, random_state=0)
            if projection == "svd"
            else random_projection.GaussianRandomProjection(components, random_state=0)
        )
        return pipeline.make_pipeline(reducer, linear_model.LogisticRegression(max_iter=15, **p))

    return {
        "Support vectors, diabetes": (
            {
                "C": log(0.1, 1e4),
                "gamma": log(1e-4, 1),
                "epsilon": log(0.1, 100),
                "degree": fm.Integer(1, 4),
                "kernel": fm.Choice(["rbf", "poly", "sigmoid"]),
            },
            squared(lambda **p: svm.SVR(max_iter=2000, **p)),
        ),
        "Gradient boosting, diabetes": (
            {
                "learning_rate": log(0.01, 1),
                "n_estimators": fm.Integer(1, 15),
                "min_samples_leaf": fm.Integer(1, 60, log=True),
                "max_depth": fm.Integer(1, 6),
                "max_features": fm.Choice([2, 5, 10]),
            },
            squared(lambda **p: ensemble.GradientBoostingRegressor(random_state=0, **p)),
        ),
        "A pruned tree, digits": (
            {
                "ccp_alpha": log(1e-4, 0.3),
                "min_samples_leaf": fm.Integer(1, 30, log=True),
                "max_depth": fm.Integer(2, 14),
                "criterion": fm.Choice(["gini", "entropy"]),
                "splitter": fm.Choice(["best", "random"]),
            },
            brier(lambda **p: tree.DecisionTreeClassifier(random_state=0, **p), digits),
        ),
        "Label spreading, wine": (
            {
                "gamma": log(1e-3, 5),
                "alpha": fm.Real(0.01, 0.99),
                "n_neighbors": fm.Integer(1, 30),
                "kernel": fm.Choice(["knn", "rbf"]),
            },
            brier(semi_supervised.LabelSpreading, wine),
        ),
        "A projection and logistic regression, breast cancer": (
            {
                "C": log(1e-3, 1e3),
                "components": fm.Integer(1, 29),
                "projection": fm.Choice(["svd", "random"]),
                "class_weight": fm.Choice([None, "balanced"]),
            },
            brier(projected, cancer),
        ),
    }


def _by_optuna(problem: Problem, seed: int) -> list[float]:
    """Its trials do not depend on their number, so one study serves every budget."""
    import optuna

    space, cost = problem

    def suggest(trial: Any, name: str, kind: Any) -> Any:
        if isinstance(kind, fm.Choice):
            return trial.suggest_categorical(name, kind.values)
        ask = trial.suggest_int if isinstance(kind, fm.Integer) else trial.suggest_float
        return ask(name, kind.low, kind.high, log=kind.log)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(
        lambda trial: cost({name: suggest(trial, name, kind) for name, kind in space.items()}),
        n_trials=max(_BUDGETS),
    )
    return [min(trial.value for trial in study.trials[:calls]) for calls in _BUDGETS]


def _by_us(problem: Problem, seed: int) -> list[float]:
    space, cost = problem
    return [
        cost(fm.minimize(cost, space, evaluations=calls, seed=seed, threads=1).x)
        for calls in _BUDGETS
    ]


def _solve(name: str, solver: Callable[[Problem, int], list[float]], seed: int) -> list[float]:
    from threadpoolctl import threadpool_limits

    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        return solver(_problems()[name], seed)


def against_optuna() -> str:
    rows = []
    with multiprocessing.Pool(THREADS) as pool:
        for name in _problems():
            both = [
                np.array(pool.starmap(_solve, [(name, solver, seed) for seed in range(_SEEDS)]))
                for solver in (_by_us, _by_optuna)
            ]
            cells = [
                f"{np.median(losses[:, n]):.4g} ({losses[:, n].max():.4g})"
                for n in range(len(_BUDGETS))
                for losses in both
            ]
            rows.append([name, *cells])
    header = [f"{name}, {calls} calls" for calls in _BUDGETS for name in ("`auto`", "Optuna")]
    return table(["Model and data", *header], rows)
