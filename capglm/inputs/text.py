"""Read a delimited text file, however a person or a spreadsheet saved it."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from capglm.errors import DataError
from capglm.inputs.frames import locate

MAX_BYTES = 500_000_000

_SEPARATORS = (",", ";", "\t", "|", " ")
_BLANK = ("", "NA", "N/A", "#N/A", "n/a", "NaN", "nan", "NULL", "null", ".")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Rows = list[tuple[int, list[str]]]
"""The fields of each record, with its line number."""


def read_text(
    path: str | Path, *, encoding: str | None = None, sep: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Return the file's table, indexed by line number so that errors can point at a line."""
    path = Path(path)
    text = _decode(path, encoding)
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*\n', text):  # Excel's way of naming the separator
        sep, text = sep or declared[1], "\n" + text[declared.end() :]
    try:
        sep = sep or max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))
        header, rows = _table(_records(text, sep), sep)
    except (csv.Error, DataError) as error:
        raise DataError(f"Cannot read {path.name}: {str(error).rstrip('.')}.") from None
    index = pd.Index([line for line, _ in rows], name="line")
    columns = {}
    for name, fields in zip(header, zip(*(fields for _, fields in rows), strict=True), strict=True):
        if name in columns:
            raise DataError(f"{path.name} has more than one column named {name!r}. Rename one.")
        if name:  # R and pandas leave the column of row labels unnamed
            values = pd.Series(fields, index=index, name=name, dtype=object)
            columns[name] = values.mask(values.isin(_BLANK))
    decimal = decimal or _decimal_mark(list(columns.values()), sep)
    return pd.DataFrame({name: _typed(values, decimal) for name, values in columns.items()})


def _decode(path: Path, encoding: str | None) -> str:
    try:
        with path.open("rb") as file:
            raw = b"" if path.stat().st_size > MAX_BYTES else file.read(MAX_BYTES + 1)
            too_large = path.stat().st_size > MAX_BYTES or len(raw) > MAX_BYTES
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large:
        raise DataError(
            f"{path.name} is past the limit of {MAX_BYTES:,} bytes. Group equal rows, with a freq column."
        )
    if raw.startswith(
        (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"BZh9", b"\xfd7zXZ", b"RDX")
    ):
        raise DataError(f"{path.name} is a workbook or another binary file, not text. Save it as CSV.")
    guesses = [name for mark, name in _MARKS if raw.startswith(mark)][:1] or ["utf-8", "cp1252", "latin-1"]
    if raw[:200].count(0) > len(raw[:200]) / 4 and len(guesses) > 1:  # UTF-16 with no mark
        guesses = ["utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"]
    elif len(guesses) > 1 and re.search(rb"[\xc2-\xdf][\x80-\xbf]|[\xe1-\xef][\x80-\xbf]{2}", raw):
        guesses = ["utf-8"]  # a code page would garble the rest of a UTF-8 file that has one bad byte
    for name in [encoding] if encoding else guesses:
        try:
            text = raw.decode(name)
        except LookupError:
            raise DataError(
                f"encoding={name!r} is unknown. Common ones are utf-8, cp1252 and utf-16."
            ) from None
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            continue
        if "\0" not in text:
            text = unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
        line = text.count("\n", 0, text.index("\0")) + 1
        break
    raise DataError(
        f"Line {line} of {path.name} is not text in {name}. Correct it, or name the file's encoding=."
    )


def _records(text: str, sep: str) -> Rows:
    lines = io.StringIO(text) if sep != " " else (line.strip() + "\n" for line in io.StringIO(text))
    # A comment is blanked before parsing, since a stray quote in it would swallow the lines below.
    reader = csv.reader(
        ("\n" if line.startswith(("# ", "```")) else line for line in lines),
        delimiter=sep,
        skipinitialspace=True,
    )
    records = ((reader.line_num, [field.strip() for field in fields]) for fields in reader)
    return [(line, fields) for line, fields in records if any(fields)]


def _regularity(text: str, sep: str) -> tuple[int, bool]:
    """Count the first lines that a separator cuts into the same number of fields."""
    widths = [len(fields) for _, fields in _records(text[:50_000], sep)[:200]]
    width, lines = Counter(widths).most_common(1)[0] if widths else (0, 0)
    # Rows of 1,5;2,5 are regular by commas too, and a title is regular by spaces.
    return (lines if width > 1 else 0) * (1 if sep == " " else 2), sep in ";\t" and width > 1


def _is_number(field: str) -> bool:
    return re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", field) is not None


def _could_name(fields: list[str]) -> bool:
    """Tell a header from a line of units under it, such as (g) or -."""
    return all(re.match(r"\w", field) for field in fields if field)


def _table(records: Rows, sep: str) -> tuple[list[str], Rows]:
    """Find the header under any title, and check that every row fits it."""

    def filled(fields: list[str]) -> int:
        return sum(map(bool, fields))

    first = next((i for i, (_, fields) in enumerate(records) if any(map(_is_number, fields))), None)
    if first is None:
        raise DataError("it has no row of numbers, so give it a header and a row for each unit or count")
    # A title has one field, or a few. The header is the fullest line above the first number.
    start = max(range(first), key=lambda i: (filled(records[i][1]), _could_name(records[i][1]), i), default=0)
    if filled(records[start][1]) < filled(records[first][1]) - 1 and len(records) > first + 1:
        start = first  # a header can hold a number, such as a year
    line, header = records[start]
    if all(_is_number(name) for name in header if name):
        raise DataError(
            f"line {line} holds numbers where the column names should be, "
            "so add a header such as captures,freq"
        )
    rows = [(line, fields) for line, fields in records[start + 1 :] if fields != header]  # pasted twice
    if not rows:
        raise DataError("it has no rows under its header")
    labels = [fields[0] for _, fields in rows]
    if all(len(fields) == len(header) + 1 and fields[-1] for _, fields in rows) and len(set(labels)) == len(
        labels
    ):
        header = ["", *header]  # R's write.table gives its row labels no heading
    named = max(j for j, name in enumerate(header) if name) + 1
    for line, fields in rows:
        if any(fields[named:]) or (sep == " " and len(fields) < named):
            raise DataError(
                f"line {line} has {filled(fields)} fields, but the header has {named}. "
                "Quote any value that holds the separator, name every column, or give sep="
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
    if len(text) and text.str.upper().isin(["TRUE", "FALSE"]).all():
        return (values.str.upper() == "TRUE").astype("boolean").mask(values.isna())
    numeric = text.str.fullmatch(_pattern(decimal)).to_numpy(dtype=bool)
    digits = text[numeric].str.replace("," if decimal == "." else ".", "").str.replace(decimal, ".")
    if numeric.all():
        numbers = pd.Series(np.append(digits.to_numpy(dtype=float), np.nan)[codes], index=values.index)
        return (
            numbers.astype("int64") if (numbers % 1 == 0).all() and numbers.abs().max() < 2**53 else numbers
        )
    return values
