"""Any table as a pandas DataFrame, and columns picked out of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from capglm.errors import DataError, listing, suggestion

# From pandas 3 a shallow copy is already shielded from the caller's later edits.
_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def as_frame(data: Any) -> pd.DataFrame:
    """Return a private DataFrame, with text column names, from a frame of any library or a dict."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=not _COPY_ON_WRITE)
    elif hasattr(data, "collect") and hasattr(data, "collect_schema"):  # a polars LazyFrame
        return as_frame(data.collect())
    elif hasattr(data, "get_columns"):
        frame = pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    elif hasattr(data, "to_pandas"):
        return as_frame(data.to_pandas())
    elif isinstance(data, Mapping) or _is_records(data):
        try:
            frame = pd.DataFrame(dict(data) if isinstance(data, Mapping) else data, copy=True)
        except ValueError as error:
            raise DataError(f"data is not a table ({error}). Give columns of equal length.") from None
    else:
        hint = " Read a file with pandas.read_csv, or a shipped set with datasets.load."
        raise DataError(
            f"data must be a data frame or a dict of columns, not {type(data).__name__}."
            + (hint if isinstance(data, str) else "")
        )
    if not all(isinstance(name, str) for name in frame.columns):
        frame.columns = [str(name) for name in frame.columns]
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"More than one column is named {listing(map(repr, twice))}. Rename or drop one.")
    if len(frame) == 0:
        raise DataError("The data have no rows. Check the file, or the filter that made them.")
    return frame


def _is_records(data: Any) -> bool:
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, list) and all(isinstance(row, Mapping) for row in data)


def _from_polars(column: Any) -> Any:
    # polars' own to_pandas needs pyarrow, which its users may not have.
    values = np.array(column.to_numpy())
    levels: Any = getattr(column.dtype, "categories", None)
    return pd.Categorical(values, levels.to_list()) if hasattr(levels, "to_list") else values


def column(frame: pd.DataFrame, name: str, argument: str) -> pd.Series:
    """Return the column that an argument names."""
    if not isinstance(name, str) or name not in frame.columns:
        raise DataError(
            f"The data have no column {name!r}, which {argument}= names.{suggestion(name, frame.columns)} "
            f"The columns are {listing(frame.columns, 12)}."
        )
    return frame[name]


def freq_column(frame: pd.DataFrame) -> str | None:
    """Return the name of the column called freq in any letter case, if there is one."""
    return max((name for name in frame.columns if name.casefold() == "freq"), default=None)


def per_row(values: Any, frame: pd.DataFrame, name: str) -> pd.Series:
    """Line up a vector with the frame's rows: a Series by its labels, anything else by position."""
    if isinstance(values, pd.Series):
        if values.index.equals(frame.index):
            return values.rename(name).copy()
        if values.index.is_unique and frame.index.is_unique and frame.index.isin(values.index).all():
            return values.reindex(frame.index).rename(name)
        raise DataError(
            f"The index of {name} does not match the data's. Make it a column of the data, "
            "or pass .to_numpy() to match rows by position."
        )
    if np.ndim(values) != 1 or len(values) != len(frame):
        raise DataError(
            f"{name} has shape {np.shape(values)}, but the data have {len(frame):,} rows. "
            "Give one value for each row."
        )
    values = values if isinstance(values, pd.api.extensions.ExtensionArray) else np.asarray(values)
    return pd.Series(values, index=frame.index, name=name, copy=True)


def locate(index: pd.Index, bad: NDArray[np.bool_], values: Any = None) -> str:
    """Name the first few bad rows by their labels, with their values: 'rows 3 (-1), 7 (2.5)'."""
    where = np.flatnonzero(bad)
    shown = [str(label) for label in index[where[:5]]]
    if values is not None:
        found = pd.Series(values).iloc[where[:5]]
        shown = [f"{label} ({_show(value)})" for label, value in zip(shown, found, strict=True)]
    more = f" and {len(where) - 5:,} more" if len(where) > 5 else ""
    noun = "line" if index.name == "line" else "row"
    return f"{noun}{'s' if len(where) > 1 else ''} {', '.join(shown)}{more}"


def _show(value: Any) -> str:
    if isinstance(value, str):
        return repr(value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)
