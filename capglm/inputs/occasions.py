"""Put occasions in order, and find each record's among them."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from capglm.errors import DataError, DataWarning, listing, warn
from capglm.inputs.counts import whole_argument
from capglm.inputs.frames import as_frame, locate, per_row


def in_order(values: pd.Series) -> list[Any] | None:
    """Return the distinct values by number, date or category, or None if they have no evident order."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = list(values.cat.remove_unused_categories().cat.categories)
        if (
            values.cat.ordered
            or not all(isinstance(level, str) for level in levels)
            or not _is_sorted(levels)
        ):
            return levels
        # pandas and R sort the levels unless told otherwise, so this order is nobody's choice.
        if (found := in_order(pd.Series(levels, dtype=object))) is None and len(levels) > 1:
            warn(
                f"The occasions in {values.name!r} are being taken in the alphabetical order of its "
                f"categories: {listing(levels)}. Put them in order of time, with ordered=True.",
                DataWarning,
            )
        return found or levels
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iu":
        return np.unique(values.to_numpy()).tolist()
    if values.dtype.kind == "f" and (bad := np.isinf(values.to_numpy(dtype=float, na_value=np.nan))).any():
        raise DataError(f"{values.name!r} is infinite in {locate(values.index, bad)}. Correct it.")
    distinct = pd.Series(values.dropna().unique()).astype(object)
    if not any(isinstance(value, str) for value in distinct):
        return sorted(distinct)
    text = distinct.astype(str).str.strip()
    if (numbers := pd.to_numeric(text, errors="coerce")).notna().all():
        keys = [numbers]
    elif text.str.contains(r"\d{4}|\d+[/.-]\d+[/.-]\d").all() and (dates := _as_dates(text)):
        keys = dates
    elif text.str.fullmatch(r"\D*\d+\D*").all() and text.str.replace(r"\d+", "", regex=True).nunique() == 1:
        keys = [text.str.replace(r"\D", "", regex=True).astype(int)]  # night2 comes before night10
    else:
        return None
    orders = {tuple(np.argsort(key.to_numpy(), kind="stable")) for key in keys}
    return list(distinct.iloc[list(orders.pop())]) if len(orders) == 1 and keys[0].is_unique else None


def _is_sorted(levels: list[str]) -> bool:
    return levels in (sorted(levels), sorted(levels, key=str.casefold))


def ordered_occasions(values: pd.Series) -> list[Any]:
    if (labels := in_order(values)) is None:
        raise DataError(
            f"The order of the occasions in {values.name!r} ({listing(values.unique())}) is unclear. "
            "List them in order in occasions=."
        )
    return labels


def occasions_in(values: pd.Series) -> list[Any]:
    """Return the occasions that a log's own records show, with a warning if they look wrong."""
    labels = ordered_occasions(values)
    text = pd.Series(list(map(_key, labels)), dtype=object)
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(dtype=float)
    days = text.str.extract(r"^(\S+)[ T]\d\d?:\d\d", expand=False).dropna()
    if days.duplicated().any() or (numbers % 1 > 0).any():
        warn(
            f"Each distinct time in {values.name!r} ({listing(text, 3)}) is being taken for an occasion. "
            "Round the times to their sessions, or confirm them by listing them in occasions=.",
            DataWarning,
        )
    elif 0 < np.ptp(numbers) + 1 - len(labels) <= len(labels) / 2:
        skipped = sorted(set(range(int(numbers.min()), int(numbers.max()))) - set(numbers))
        warn(
            f"{values.name!r} skips {listing(skipped)}. An occasion that caught nothing still counts, "
            "so list every occasion in occasions=.",
            DataWarning,
        )
    return labels


def _as_dates(text: pd.Series) -> list[pd.Series]:
    """Return every reading of the text as dates. 01/02/2024 has two."""
    text = text.str.replace(r"[/.]", "-", regex=True)
    forms = [f"{days}-{year}" for days in ("%d-%m", "%m-%d", "%d-%b") for year in ("%Y", "%y")]
    forms += ["%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y"]
    if text.str.match(r"\d{4}-").all():
        forms = ["ISO8601"]
    readings = [pd.to_datetime(text, format=form, errors="coerce") for form in forms]
    return [dates for dates in readings if dates.notna().all()]


def occasion_table(occasions: Any, key: str, least: int = 2) -> tuple[pd.DataFrame, list[Any]]:
    """Return a row per occasion, in order, and the occasions' labels.

    ``occasions`` is a count, a list of labels, or a table. A table's column ``key``, or else ``occasion``,
    holds its labels and sets its order.
    """
    if np.ndim(occasions) == 0 and not (hasattr(occasions, "columns") or isinstance(occasions, dict)):
        t = int(whole_argument("occasions", occasions, least))
        return pd.DataFrame(index=range(t)), list(range(1, t + 1))
    if hasattr(occasions, "columns") or isinstance(occasions, dict):
        table = as_frame(occasions)
        spelling = {name.casefold(): name for name in table.columns}
        names = (key, spelling.get(key.casefold()), spelling.get("occasion"))
        name = next((name for name in names if name in table.columns), None)
        if name is None:
            return table, list(range(1, len(table) + 1))
        labels = table[name]
    else:
        labels, name = pd.Series(list(occasions)), None
        table = pd.DataFrame(index=range(len(labels)))
    if (bad := (labels.isna() | labels.duplicated()).to_numpy()).any():
        raise DataError(
            f"occasions= has a missing or repeated occasion in {locate(labels.index, bad, labels)}. "
            "List each once."
        )
    order = (name and in_order(labels)) or list(labels)
    table = table.iloc[rows := pd.Index(list(labels)).get_indexer(order)]
    table.attrs = {"given": rows.tolist()}
    return table, order


def by_occasion(values: Any, table: pd.DataFrame, argument: str) -> pd.Series:
    """Line up a vector with the rows of an `occasion_table` as they were given, before it sorted them."""
    found = per_row(values, table, argument)
    if isinstance(values, pd.Series) or "given" not in table.attrs:
        return found
    return found.iloc[table.attrs["given"]].set_axis(table.index)


def in_histories_order(table: pd.DataFrame, data: pd.DataFrame) -> pd.DataFrame:
    """Match a table of occasions to what `histories` made, by the labels if it has the log's column."""
    key, labels = str(data.attrs.get("occasion")).casefold(), data.attrs.get("occasions", [])
    name = next((name for name in table.columns if name.casefold() == key), None)
    if name is None or sorted(map(_key, table[name])) != sorted(map(_key, labels)):
        return table
    return table.iloc[np.argsort(positions(table[name], labels))]


def positions(values: pd.Series, labels: list[Any]) -> NDArray[np.float64]:
    """Return each value's position among the occasions, from 1, or nan where it is missing."""
    codes, distinct = pd.factorize(values)
    lookup = {_key(label): j + 1.0 for j, label in enumerate(labels)}
    found = np.array([*(lookup.get(_key(value), -1.0) for value in distinct), np.nan])[codes]
    if (bad := found < 0).any():
        raise DataError(
            f"{values.name!r} in {locate(values.index, bad, values)} is not among the occasions "
            f"({listing(labels, 8)}). Correct it, or list it in occasions=."
        )
    return found


def places_in_use(values: pd.Series, labels: list[Any]) -> set[int]:
    """Return the positions, from 0, of the occasions that some value names."""
    present = set(map(_key, values.unique()))
    return {j for j, label in enumerate(labels) if _key(label) in present}


def _key(label: Any) -> str:
    """Let 3, 3.0 and '3' name one occasion, and a date its own text."""
    return re.sub(r"\.0$|[ T]00:00:00(\.0*)?$", "", str(label).strip())
