"""Find the header among the records of a text file or a sheet, and the rows that it names."""

import re
from collections import Counter
from itertools import pairwise

from capglm.errors import DataError
from capglm.inputs.counts import whole_argument

Rows = list[tuple[int, list[str]]]
"""The fields of each record, with its line number."""

BLANK = ("", "NA", "N/A", "#N/A", "n/a", "NaN", "nan", "NULL", "null", ".")
OWN_NAMES = ("captures", "catch", "freq", "history", "marked", "occasion", "time")


def _is_datum(field: str) -> bool:
    """Tell whether a field looks like a number, a date, a time, or a yes or no."""
    return bool(re.fullmatch(r"(?i)[-+]?[\d.,]+(e[-+]?\d+)?|\d[-\d/.:T ]+|true|false|yes|no", field))


def _could_name(fields: list[str]) -> bool:
    """Tell a header from a line of units under it, such as (g) or -, or of missing values."""
    return all(re.match(r"\w", field) for field in fields if field) and not set(fields) <= set(BLANK)


def _filled(fields: list[str]) -> int:
    return sum(map(bool, fields))


def is_prose(records: Rows) -> bool:
    """Tell whether a sheet holds only notes: one cell in each row, and no number, date, yes or no."""
    return all(_filled(fields) == 1 and not any(map(_is_datum, fields)) for _, fields in records)


def _own(fields: list[str]) -> int:
    return sum(field.lower() in OWN_NAMES for field in fields)


def _without_title(records: Rows) -> Rows:
    """Drop a title that a blank line or our own names set apart."""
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


def split_header(records: Rows, sep: str, skip: int | None, quoted: bool) -> tuple[list[str], Rows]:
    """Return the header, which follows the lines that ``skip`` counts, and check that every row fits it."""
    if skip is None:
        records = _without_title(records)
    else:
        last = whole_argument("skip", skip, 0)
        records = [record for record in records if record[0] > last]
    if not records:
        raise DataError("it is empty")
    line, header = records[start := _header_place(records) if skip is None else 0]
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
