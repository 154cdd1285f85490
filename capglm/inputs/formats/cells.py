"""From the fields of a text file or a sheet to a table: its names, and what each column holds."""

import re

import numpy as np
import pandas as pd

from capglm.errors import DataError, DataWarning, listing, warn
from capglm.inputs.formats.header import BLANK, OWN_NAMES, Rows, split_header
from capglm.inputs.frames import locate

LIKE_A_FORMULA = r"'*(?:[-=+@\t\r]|# )"
"""What a spreadsheet would take for a formula, or the reader for a comment."""


def as_table(
    records: Rows,
    title: str,
    sep: str,
    decimal: str | None,
    skip: int | None,
    lowercase: bool | None,
    *,
    quoted: bool = False,
) -> pd.DataFrame:
    """Return the table, indexed by line number. ``quoted`` says that the rows begin with a quotation mark."""
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal={decimal!r} must be '.' or ','.")
    try:
        header, rows = split_header(records, sep, skip, quoted)
    except DataError as error:
        raise DataError(f"Cannot read {title}: {error}.") from None
    label = next(field for field in rows[-1][1] if field) if any(rows[-1][1]) else ""
    if (
        len(rows) > 1
        and re.fullmatch(r"(?i)(grand )?(totals?|sum):?", label)
        and not any(label in fields for _, fields in rows[:-1])
    ):
        warn(f"Line {rows.pop()[0]} of {title} is a row of totals, and was left out.", DataWarning)
    if len(header) == 1 and (blank := _skipped_lines([line for line, _ in rows], records)):
        warn(
            f"{title} has nothing in line {listing(blank)}, which was passed over. With one column that "
            "could be a missing value, so fill it in or remove it.",
            DataWarning,
        )
    index, columns = pd.Index([line for line, _ in rows], name="line"), {}
    for name, fields in zip(
        _names(header, lowercase), zip(*(fields for _, fields in rows), strict=True), strict=True
    ):
        if name in columns:
            raise DataError(f"{title} has more than one column named {name!r}. Rename one.")
        values = pd.Series(fields, index=index, name=name, dtype=object)
        if name:
            columns[name] = values.mask(values.isin(BLANK))
        elif any(fields) and columns:  # R and pandas leave the row labels unnamed, but those come first
            raise DataError(f"In {title} the column after {list(columns)[-1]!r} has no name. Give it one.")
    decimal = decimal or _decimal_mark(list(columns.values()), sep)
    return pd.DataFrame({name: _typed(values, decimal) for name, values in columns.items()})


def _skipped_lines(lines: list[int], records: Rows) -> list[int]:
    """Return the empty lines from a table's header to its last row, unless it is double-spaced."""
    used = {line for line, _ in records}
    header = max(line for line in used if line < lines[0])
    skipped = [line for line in range(header, lines[-1]) if line not in used]
    return skipped if len(skipped) < len(lines) - 1 else []


def _names(header: list[str], lowercase: bool | None) -> list[str]:
    names = [_unguarded(" ".join(name.split())) for name in header]
    recased = [name for name in names if name.lower() in OWN_NAMES and name.lower() not in names]
    if lowercase is None and recased and not any(name[:1].islower() for name in names if len(name) > 1):
        recased = [name for name in names if len(name) > 1 or name.lower() in OWN_NAMES]
    return [name.lower() if lowercase or (lowercase is None and name in recased) else name for name in names]


def _unguarded(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return text[1:] if text[:1] == "'" and re.match(LIKE_A_FORMULA, text) else text


def _plain(values: pd.Series) -> pd.Series:
    """Undo a spreadsheet's ways of writing a number: a text marker, a true minus, spaced thousands."""
    text = (
        values.dropna()
        .astype(str)
        .str.normalize("NFKC")
        .str.replace(r"^'|^=\"|\"$", "", regex=True)
        .str.replace("\u2212", "-")
    )
    return text.str.replace("(?<=[0-9])[ '\u2019](?=[0-9]{3}(?:[^0-9]|$))", "", regex=True)


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    return rf"[-+]?(?:(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?|[Ii]nf)"


def _decimal_mark(columns: list[pd.Series], sep: str) -> str:
    """Settle the mark by the values that can be read only one way."""
    votes, doubt = set(), ""
    for values in columns:
        text = _plain(values.drop_duplicates())
        point, comma = (text.str.fullmatch(_pattern(mark)).to_numpy(dtype=bool) for mark in ".,")
        if (point | comma).all():
            votes |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
            # Between commas a point is a decimal point. Anything else of this shape could be thousands.
            either = point & comma & text.str.contains("," if sep != ";" else "[.,]").to_numpy(dtype=bool)
            if either.any():
                doubt = doubt or f"{values.name!r} in {locate(text.index, either, text)}"
    if len(votes) == 1 or not (votes or doubt):
        return votes.pop() if votes else "."
    fault = (
        "The file has both decimal points and decimal commas"
        if votes
        else f"{doubt} could hold decimals or thousands"
    )
    raise DataError(f"{fault}. Say which is the decimal mark with decimal='.' or decimal=','.")


def _typed(values: pd.Series, decimal: str) -> pd.Series:
    codes, distinct = pd.factorize(values)
    text = _plain(pd.Series(distinct, dtype=object))

    def spread(found: list[object] | pd.Series, missing: object) -> pd.Series:
        return pd.Series([*found, missing]).take(codes).set_axis(values.index)

    if not len(text):
        return values.astype(float)
    if text.str.upper().isin(["TRUE", "FALSE"]).all():
        return spread(text.str.upper() == "TRUE", None).astype("boolean" if values.hasnans else bool)
    if text.str.fullmatch(r"[0-9]+").all():
        # A tag or a history is text: as a number it would lose its leading zeros, or its last digits.
        binary = str(values.name).lower() in ("history", "ch") and text.str.fullmatch("[01]+").all()
        if binary or text.str.match(r"0\d|\d{16}").any():
            return spread(text, np.nan)
    if text.str.fullmatch(_pattern(decimal)).all():
        digits = text.str.replace("," if decimal == "." else ".", "").str.replace(decimal, ".")
        numbers = pd.Series(np.append(digits.to_numpy(dtype=float), np.nan)[codes], index=values.index)
        is_tag = re.search(r"(?i)(?<![a-z])(id|tag|ring|band)(?![a-z])", str(values.name))
        if is_tag and numbers.nunique() < text.nunique():  # such as 1.1 and 1.10
            return spread(text, np.nan)
        return (
            numbers.astype("int64") if (numbers % 1 == 0).all() and numbers.abs().max() < 2**53 else numbers
        )
    dated = text.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?").all()
    if dated and (dates := pd.to_datetime(text, format="ISO8601", errors="coerce")).notna().all():
        return spread(dates, pd.NaT).dt.as_unit("us")
    return spread(list(map(_unguarded, distinct)), np.nan)
