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
        ensemble,
        kernel_approximation,
        linear_model,
        metrics,
        mixture,
        pipeline,
        preprocessing,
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

    def splines(n_knots: int, degree: int, knots: str, **p: Any) -> Any:
        basis = preprocessing.SplineTransformer(n_knots, degree, knots=knots)
        return pipeline.make_pipeline(basis, linear_model.ElasticNet(max_iter=100, **p))

    def features(components: int, gamma: float, kernel: str, inverse_penalty: float) -> Any:
        lift = kernel_approximation.Nystroem(
            kernel, gamma=gamma, n_components=components, random_state=0
        )
        return pipeline.make_pipeline(
            lift, linear_model.LogisticRegression(C=inverse_penalty, max_iter=20)
        )

    def boosted(depth: int, **p: Any) -> Any:
        return ensemble.AdaBoostRegressor(
            tree.DecisionTreeRegressor(max_depth=depth), random_state=0, **p
        )

    def density(p: dict[str, Any]) -> float:
        """The negative log-likelihood of a row."""
        model = mixture.GaussianMixture(
            max_iter=10, init_params="random_from_data", random_state=0, **p
        )
        return float(-model.fit(digits[0]).score(np.clip(digits[2], -5, 5)))

    return {
        "Splines and an elastic net, diabetes": (
            {
                "alpha": log(1e-4, 30),
                "l1_ratio": fm.Real(0.01, 1),
                "n_knots": fm.Integer(2, 10),
                "degree": fm.Integer(1, 4),
                "knots": fm.Choice(["uniform", "quantile"]),
            },
            squared(splines),
        ),
        "AdaBoost, diabetes": (
            {
                "learning_rate": log(1e-3, 5),
                "n_estimators": fm.Integer(1, 10),
                "depth": fm.Integer(1, 8),
                "loss": fm.Choice(["linear", "square", "exponential"]),
            },
            squared(boosted),
        ),
        "Averaged gradient steps, breast cancer": (
            {
                "alpha": log(1e-7, 1),
                "eta0": log(1e-5, 10),
                "max_iter": fm.Integer(1, 30, log=True),
                "penalty": fm.Choice(["l2", "l1", "elasticnet"]),
                "learning_rate": fm.Choice(["constant", "invscaling"]),
                "average": fm.Choice([False, True]),
            },
            brier(
                lambda **p: linear_model.SGDClassifier("log_loss", tol=None, random_state=0, **p),
                cancer,
            ),
        ),
        "Nyström features, wine": (
            {
                "inverse_penalty": log(1e-2, 1e4),
                "gamma": log(1e-4, 10),
                "components": fm.Integer(2, 60, log=True),
                "kernel": fm.Choice(["rbf", "laplacian", "sigmoid"]),
            },
            brier(features, wine),
        ),
        "A Gaussian mixture, digits": (
            {
                "reg_covar": log(1e-4, 10),
                "n_components": fm.Integer(1, 12),
                "covariance_type": fm.Choice(["spherical", "diag", "tied"]),
            },
            density,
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
