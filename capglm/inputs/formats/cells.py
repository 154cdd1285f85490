"""From the fields of a text file or a sheet to a table: where its header is, and what each column holds."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from capglm.errors import DataError, DataWarning, listing, warn
from capglm.inputs.counts import whole_argument
from capglm.inputs.frames import locate

Rows = list[tuple[int, list[str]]]
"""The fields of each record, with its line number."""

_BLANK = ("", "NA", "N/A", "#N/A", "n/a", "NaN", "nan", "NULL", "null", ".")
_OWN_NAMES = ("captures", "catch", "freq", "history", "marked", "occasion", "time")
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
        header, rows = _table(_from_header(records, skip), sep, found=skip is not None, quoted=quoted)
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
            columns[name] = values.mask(values.isin(_BLANK))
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
    recased = [name for name in names if name.lower() in _OWN_NAMES and name.lower() not in names]
    if lowercase is None and recased and not any(name[:1].islower() for name in names if len(name) > 1):
        recased = [name for name in names if len(name) > 1 or name.lower() in _OWN_NAMES]
    return [name.lower() if lowercase or (lowercase is None and name in recased) else name for name in names]


def _unguarded(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return text[1:] if text[:1] == "'" and re.match(LIKE_A_FORMULA, text) else text


def _is_number(field: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", field) is not None


def _is_datum(field: str) -> bool:
    """Tell whether a field looks like a number, a date, a time, or a yes or no."""
    return bool(re.fullmatch(r"(?i)[-+]?[\d.,]+(e[-+]?\d+)?|\d[-\d/.:T ]+|true|false|yes|no", field))


def _could_name(fields: list[str]) -> bool:
    """Tell a header from a line of units under it, such as (g) or -, or of missing values."""
    return all(re.match(r"\w", field) for field in fields if field) and not set(fields) <= set(_BLANK)


def _filled(fields: list[str]) -> int:
    return sum(map(bool, fields))


def is_prose(records: Rows) -> bool:
    """Tell whether a sheet holds only notes: one cell in each row, and no number, date, yes or no."""
    return all(_filled(fields) == 1 and not any(map(_is_datum, fields)) for _, fields in records)


def _own(fields: list[str]) -> int:
    return sum(field.lower() in _OWN_NAMES for field in fields)


def _from_header(records: Rows, skip: int | None) -> Rows:
    """Drop the lines that ``skip`` counts, or a title that a blank line or our own names set apart."""
    if skip is not None:
        return [record for record in records if record[0] > whole_argument("skip", skip, 0)]
    for i in range(1, min(4, len(records) - 1)):
        (above, _), (line, names), (_, values) = records[i - 1 : i + 2]
        is_header = (
            not any(map(_is_datum, names)) and _could_name(names) and _filled(names) >= _filled(values)
        )
        # Two lines or more of the header's width could be a table of their own, which must not be lost.
        is_title = sum(_filled(fields) >= _filled(names) for _, fields in records[:i]) < 2
        is_apart = line > above + 1 or _own(names) > max(_own(fields) for _, fields in records[:i])
        if is_apart and is_header and is_title and any(map(_is_datum, values)):
            return records[i:]
    return records


def _header_place(records: Rows) -> int:
    """Find the header under any title."""
    usual = Counter(_filled(fields) for _, fields in records[:200]).most_common(1)[0][0]
    data = (i for i, (_, fields) in enumerate(records[:200]) if any(map(_is_datum, fields)))
    first = next(data, None)
    while first is not None and first < 8 and _filled(records[first][1]) <= 2 < usual - 1:
        first = next(data, None)  # a note above the table, such as a date
    if first is None or first > 20:  # with only words and ticks, the header is the first of the fullest lines
        first = max(range(min(len(records), 20)), key=lambda i: _filled(records[i][1])) + 1
    if first == len(records):
        raise DataError("it has no rows under its header")
    # A title has one field, or a few. The header is the fullest line above the first number.
    start = max(
        range(first),
        key=lambda i: (
            _filled(records[i][1]),
            _could_name(records[i][1]),
            _own(records[i][1]),
            -i if _filled(records[i][1]) > 1 else i,
        ),
        default=0,
    )
    if _filled(records[start][1]) < _filled(records[first][1]) - 1 and len(records) > first + 1:
        start = first  # a header can hold a number, such as a year
    return start


def has_row_labels(header: list[str], rows: list[list[str]], sep: str, quoted: bool) -> bool:
    """R's write.table gives its row labels no heading. Any other extra field must not pass for one."""
    if not all(len(fields) == len(header) + 1 and fields[-1] for fields in rows):
        return False
    labels = [fields[0] for fields in rows]
    if quoted:
        return len(set(labels)) == len(labels)
    numbers = [int(label) for label in labels if label.isdecimal()]
    return sep in " \t" and len(numbers) == len(labels) and all(a < b for a, b in pairwise(numbers))


def is_one_column(records: Rows, sep: str, quoted: bool) -> bool:
    """Tell whether a separator has cut up the values under a single name, as a space does a timestamp."""
    first = next((i for i, (_, fields) in enumerate(records) if len(fields) > 1), 0)
    if not first or not _is_datum(records[first][1][0]):
        return False
    return not has_row_labels(records[first - 1][1], [fields for _, fields in records[first:]], sep, quoted)


def _table(records: Rows, sep: str, *, found: bool, quoted: bool) -> tuple[list[str], Rows]:
    """Return the header, which comes first if it is ``found``, and check that every row fits it."""
    if not records:
        raise DataError("it is empty")
    line, header = records[start := 0 if found else _header_place(records)]
    if all(_is_datum(name) for name in header if name):
        raise DataError(
            f"line {line} holds numbers where the column names should be, "
            "so add a header such as captures,freq"
        )
    rows = [(line, fields) for line, fields in records[start + 1 :] if fields != header]  # pasted twice
    if not rows:
        raise DataError("it has no rows under its header")
    if has_row_labels(header, [fields for _, fields in rows], sep, quoted):
        header = ["", *header]
    named = max(j for j, name in enumerate(header) if name) + 1
    for line, fields in rows:
        if any(fields[named:]) or (sep == " " and len(fields) < named):
            raise DataError(
                f"line {line} has {_filled(fields)} fields, but the header in line {records[start][0]} has "
                f"{named}. Quote any value that holds the separator, name every column, count the lines "
                "above the header in skip=, or give sep="
            )
    return header[:named], [(line, (fields + [""] * named)[:named]) for line, fields in rows]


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
