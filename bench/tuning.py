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
        discriminant_analysis,
        ensemble,
        feature_selection,
        kernel_ridge,
        metrics,
        naive_bayes,
        neighbors,
        neural_network,
        pipeline,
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

    def network(width: int, **p: Any) -> Any:
        return neural_network.MLPClassifier((width,), max_iter=8, random_state=0, **p)

    def reduced(components: int, whiten: bool, **p: Any) -> Any:
        reducer = decomposition.PCA(components, whiten=whiten, svd_solver="covariance_eigh")
        return pipeline.make_pipeline(reducer, neighbors.KNeighborsClassifier(**p))

    def selected(features: int, model: str, shrinkage: float) -> Any:
        last = (
            naive_bayes.GaussianNB(var_smoothing=shrinkage)
            if model == "naive"
            else discriminant_analysis.LinearDiscriminantAnalysis("lsqr", shrinkage)
        )
        return pipeline.make_pipeline(feature_selection.SelectKBest(k=features), last)

    return {
        "Kernel ridge, diabetes": (
            {
                "alpha": log(1e-5, 100),
                "gamma": log(1e-4, 10),
                "coef0": fm.Real(0, 5),
                "degree": fm.Integer(1, 5),
                "kernel": fm.Choice(["rbf", "poly", "laplacian"]),
            },
            squared(kernel_ridge.KernelRidge),
        ),
        "Extra trees, diabetes": (
            {
                "n_estimators": fm.Integer(1, 10),
                "min_samples_split": fm.Integer(2, 80, log=True),
                "min_impurity_decrease": log(0.01, 500),
                "max_features": fm.Real(0.1, 1),
                "bootstrap": fm.Choice([True, False]),
            },
            squared(lambda **p: ensemble.ExtraTreesRegressor(random_state=0, **p)),
        ),
        "A network, breast cancer": (
            {
                "learning_rate_init": log(1e-4, 1),
                "alpha": log(1e-6, 10),
                "width": fm.Integer(2, 48, log=True),
                "activation": fm.Choice(["logistic", "relu", "tanh"]),
                "solver": fm.Choice(["sgd", "adam"]),
            },
            brier(network, cancer),
        ),
        "PCA and neighbours, digits": (
            {
                "components": fm.Integer(2, 50, log=True),
                "n_neighbors": fm.Integer(1, 40, log=True),
                "whiten": fm.Choice([True, False]),
                "weights": fm.Choice(["uniform", "distance"]),
                "metric": fm.Choice(["manhattan", "euclidean", "cosine"]),
            },
            brier(reduced, digits),
        ),
        "Selection and Bayes, wine": (
            {
                "features": fm.Integer(1, 13),
                "shrinkage": log(1e-5, 1),
                "model": fm.Choice(["naive", "linear"]),
            },
            brier(selected, wine),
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
