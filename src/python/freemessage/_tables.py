"""Data from memory, Parquet and Feather, in the two forms that the engine takes."""

from __future__ import annotations

import csv
import importlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from . import _core
from ._noise import Floats

Table = tuple[list[str], Floats] | str
"""Column names with a float64 copy of the values, or else the text of a CSV file."""


def as_table(data: Any) -> Table:
    """Dates and text go by way of CSV, so that they are read exactly as a file's are."""
    if hasattr(data, "columns") and hasattr(data, "to_csv"):
        return _of_frame(data)
    if hasattr(data, "keys"):
        return _of_columns({str(key): data[key] for key in data.keys()})  # noqa: SIM118
    array = np.asanyarray(data)
    if array.ndim not in (1, 2) or array.size == 0 or array.dtype.kind not in "biuf":
        raise _core.InputError(
            f"data: expected a 2-D array of numbers, but got {array.dtype} with shape {array.shape}"
        )
    values = np.ma.filled(array.astype(np.float64), np.nan).reshape(len(array), -1)
    return [str(j) for j in range(values.shape[1])], np.ascontiguousarray(values)


def read_columnar(path: Path) -> Table | None:
    """A Parquet or Feather file, or None for any other."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(6)
    if not start.startswith((b"PAR1\x15", b"ARROW1", b"FEA1\0")):
        return None
    try:
        pandas, _ = (importlib.import_module(name) for name in ("pandas", "pyarrow"))
    except ImportError as error:
        raise _core.InputError(
            f"{path} is Parquet or Feather, which needs: pip install pandas pyarrow"
        ) from error
    read = pandas.read_parquet if start.startswith(b"PAR1") else pandas.read_feather
    return as_table(read(path))


def _of_frame(frame: Any) -> Table:
    has_labels = frame.index.dtype.kind not in "biuf"
    if frame.columns.nlevels == 1:
        labels = frame.index.to_frame() if has_labels else {}
        names = frame.index.names
        index = {str(name or ""): labels[key] for name, key in zip(names, labels, strict=False)}
        own = {str(key): frame[key] for key in frame.columns}
        return _of_columns({name: index[name] for name in index if name not in own} | own)
    exact = frame.astype(dict.fromkeys(frame.select_dtypes(["float32", bool]).columns, "float64"))
    return str(exact.rename_axis(index=frame.index.name or "index").to_csv())


def _of_columns(columns: dict[str, Any]) -> Table:
    arrays = [_column(name, column) for name, column in columns.items()]
    if len({len(array) for array in arrays}) != 1:
        raise _core.InputError("data: expected columns of equal length")
    if all(array.dtype.kind == "f" for array in arrays):
        return list(columns), np.ascontiguousarray(np.column_stack(arrays))
    text = io.StringIO()
    csv.writer(text).writerows([columns, *zip(*(array.tolist() for array in arrays), strict=True)])
    return text.getvalue()


def _column(name: str, column: Any) -> Any:
    """Floats if any cell is a number and no more are text; otherwise text."""
    values = np.asarray(column)
    if values.ndim != 1:
        raise _core.InputError(f'data: "{name}" must name exactly one column')
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    if values.dtype.kind == "c":
        raise _core.InputError(f'data: column "{name}" holds {values.dtype}, not real numbers')
    texts = np.array([str(value) for value in values], dtype=object)
    texts[np.isin(texts, ["None", "nan", "NaT", "<NA>"])] = ""
    numbers = np.array([_number(value) for value in values] if values.dtype.kind in "OU" else [])
    count = np.isfinite(numbers).sum()
    return numbers if count > 0 and 2 * count >= (texts != "").sum() else texts


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan
