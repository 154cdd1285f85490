"""Read a delimited text file, however a person or a spreadsheet saved it."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from typing import Any

import pandas as pd

from capglm.errors import DataError, DataWarning, listing, warn
from capglm.inputs.counts import whole_argument
from capglm.inputs.formats.cells import LIKE_A_FORMULA, as_table
from capglm.inputs.formats.header import Rows, is_one_column

_SEPARATORS = (",", ";", "\t", "|", " ")
_NO_SEPARATOR = "\x1f"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(
    raw: bytes,
    title: str,
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    lowercase: bool | None = None,
) -> pd.DataFrame:
    if sep is not None and len(sep) != 1:
        raise DataError(f"sep={sep!r} must be one character. A space stands for any run of spaces.")
    text = decode(raw, title, encoding)
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*\n', text):  # Excel's way of naming the separator
        sep, text = sep or declared[1], "\n" + text[declared.end() :]
    if skip:  # blanked, so that the lines keep their numbers and a title has no say in the separator
        text = re.sub(r"(?m)^.*$", "", text, count=int(whole_argument("skip", skip, 0)))
    try:
        given, quoted = sep, text.rstrip().rpartition("\n")[2].startswith('"')
        sep = sep or max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))
        records = _records(text, sep)
        if not given and is_one_column(records, sep, quoted):
            records = _records(text, sep := _NO_SEPARATOR)
    except csv.Error as error:
        raise DataError(
            f"Cannot read {title}: {error}. Look for a quotation mark that is never closed."
        ) from None
    for line, fields in records:
        if any(
            field.count(sep) >= 2 * (len(records[0][1]) - 1) > 0 and field.count("\n") > 1 for field in fields
        ):
            raise DataError(
                f"A quotation mark before line {line} of {title} swallows whole rows. Close or remove it."
            )
    frame = as_table(records, title, sep, decimal, skip, lowercase, quoted=quoted)
    _warn_of_commented_rows(text, title, sep, frame)
    return frame


def _warn_of_commented_rows(text: str, title: str, sep: str, frame: pd.DataFrame) -> None:
    """A tag such as '# 5' makes its row look like a comment."""
    if sep != " " and frame.shape[1] > 1 and "\n# " in text:
        lines = list(enumerate(text.split("\n"), 1))
        header = max(n for n, line in lines[: frame.index[0] - 1] if line[:1] not in "#")
        commented = ((n, line) for n, line in lines[header:] if line.startswith("# "))
        if rows := [n for n, line in commented if line.count(sep) == frame.shape[1] - 1]:
            warn(
                f"Line {listing(rows)} of {title} starts with '# ', and was passed over as a comment. If it "
                "is data, put its first value in quotation marks.",
                DataWarning,
            )


def as_csv(frame: pd.DataFrame) -> bytes:
    def guarded(value: Any) -> Any:
        return "'" + value if isinstance(value, str) and re.match(LIKE_A_FORMULA, value) else value

    safe = frame.assign(
        **{
            name: values.astype(object).map(guarded)
            for name, values in frame.items()
            if values.dtype.kind in "OU"
        }
    )
    text = safe.rename(columns=guarded).to_csv(index=False, lineterminator="\n", na_rep="NA")
    return text.encode(
        "utf-8" if text.isascii() else "utf-8-sig"
    )  # without the mark, Excel assumes a code page


def decode(raw: bytes, title: str, encoding: str | None) -> str:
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
            # Western words have an accent here and there. Another alphabet's become runs of them.
            if (
                not encoding
                and name in guesses[1:]
                and (odd := re.search(r"[^\x00-\x7f]{3,}|(?:[^\x00-\x7f][A-Z\\]){3,}", text))
            ):
                warn(
                    f"{title} is not UTF-8, and was read as {name}, which gives {odd[0][:20]!r}. If that is "
                    "wrong, name the file's encoding=, such as cp1251 or cp932.",
                    DataWarning,
                )
            text = unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
        line = text.count("\n", 0, text.index("\0")) + 1
        break
    raise DataError(
        f"Line {line} of {title} is not text in {name}. Correct it, or name the file's encoding=."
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
