"""Excel workbooks."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from typing import Any

import pandas as pd

from capglm.errors import DataError, listing
from capglm.inputs.disk import check_size
from capglm.inputs.formats.cells import as_table
from capglm.inputs.formats.header import Rows, is_prose


def read_workbook(
    raw: bytes,
    title: str,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    lowercase: bool | None = None,
) -> pd.DataFrame:
    import openpyxl

    try:
        check_size(title, sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()))
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of styles that it cannot keep
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            pages = book.worksheets
            wanted = [page for j, page in enumerate(pages) if sheet in (None, j, page.title)]
            filled = {page.title: rows for page in wanted if (rows := _records(page))}
    except DataError:
        raise
    except Exception as error:  # a damaged workbook can fail in the zip, the XML or anywhere between
        raise DataError(
            f"{title} is damaged, or is not an .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    tables = {name: rows for name, rows in filled.items() if not is_prose(rows)}
    filled = tables or filled
    if len(filled) != 1:
        fault = (
            "several sheets with data"
            if filled
            else "no data"
            if sheet is None
            else f"no data in sheet {sheet!r}"
        )
        raise DataError(
            f"{title} has {fault}. Choose one with sheet=: "
            f"{listing((repr(page.title) for page in pages), 10)}."
        )
    return as_table(filled.popitem()[1], title, ",", decimal, skip, lowercase)


def _records(page: Any) -> Rows:
    page.reset_dimensions()  # some programs declare too few rows, which would cut the table short
    rows = ((number, list(map(_text, row))) for number, row in enumerate(page.iter_rows(), 1))
    return [(number, fields) for number, fields in rows if any(fields)]


def _text(cell: Any) -> str:
    """Return what a CSV file would hold, so that both are read by one set of rules."""
    value = cell.value
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, (int, float)) and not isinstance(value, bool) and value % 1 == 0:
        if abs(value) >= 1e15:  # a spreadsheet keeps 15 digits, so this is no longer a history or a tag
            return f"{value:.16e}"
        return str(int(value)).zfill(
            len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0
        )
    return "" if value is None else unicodedata.normalize("NFC", str(value)).replace("\u00a0", " ").strip()
