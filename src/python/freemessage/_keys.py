"""A study's keys in Python's types, and in JSON's."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _core


def dotted(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys. A block of a sweep gives each of its keys."""
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        blocks = (
            value
            if isinstance(value, list) and value and isinstance(value[0], Mapping)
            else [value]
        )
        for block in blocks:
            flat |= (
                dotted(block, f"{prefix}{key}.")
                if isinstance(block, Mapping)
                else {f"{prefix}{key}": block}
            )
    return flat


def constraint_tables(given: Any) -> Any:
    """The tables of a list of constraints, with one for each row of a SciPy LinearConstraint."""
    if isinstance(given, Mapping):
        return [given] if given.keys() & {"weights", "output"} else given
    tables = []
    for each in given if isinstance(given, (list, tuple)) else [given]:
        if isinstance(each, Mapping) and "fun" not in each:
            tables.append(each)
        elif hasattr(each, "A"):
            rows = np.atleast_2d(each.A.toarray() if hasattr(each.A, "toarray") else each.A)
            ends = zip(
                *(np.broadcast_to(end, len(rows)) for end in (each.lb, each.ub)), strict=True
            )
            tables += [
                {"weights": row, "at_least": low, "at_most": high}
                for row, (low, high) in zip(rows, ends, strict=True)
            ]
        else:
            raise _core.InputError(
                "a constraint is a LinearConstraint or a dict of its keys; for any other, return "
                'its value from the cost and bound it with {"output": NAME, "at_most": BOUND}'
            )
    return tables


def plain(value: Any) -> Any:
    """The value in JSON's types. The engine spells infinity as text."""
    if isinstance(value, Mapping):
        return {
            str(key): plain(constraint_tables(item) if key == "constraint" else item)
            for key, item in value.items()
        }
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, (list, tuple, range)):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, (bool, int, float, str)):
        return value
    raise _core.InputError(
        f"a study holds numbers, text, lists and dicts, but not a {type(value).__name__}; "
        "give data and functions as data= and cost="
    )


def pop_key(tables: dict[str, Any], key: str) -> Any:
    """Takes out TABLE.NAME, whether it is dotted or nested. None if it is neither."""
    table, name = key.split(".")
    if isinstance(own := tables.get(table), Mapping) and name in own:
        if key in tables:
            raise _core.InputError(f"study: {key} is given twice")
        tables[table] = {other: value for other, value in own.items() if other != name}
        return own[name]
    return tables.pop(key, None)
