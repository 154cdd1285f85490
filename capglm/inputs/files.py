"""A data frame from or to any supported file."""

import inspect
import io
import os
from pathlib import Path
from typing import Any

import pandas as pd

from capglm.errors import DataError
from capglm.inputs.disk import read_bytes, write_bytes
from capglm.inputs.formats import mark, rfiles, sheets, text
from capglm.inputs.frames import as_frame
from capglm.inputs.histories import as_text, history_column, read_histories

FilePath = str | os.PathLike[str]


def read(
    path: FilePath,
    *,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    skip: int | None = None,
    lowercase: bool | None = None,
    sheet: str | int | None = None,
    name: str | None = None,
    groups: Any = None,
    covariates: Any = None,
    occasions: int | None = None,
) -> pd.DataFrame:
    """Read delimited text, ``.xlsx``, Parquet, R's ``.rds`` and ``.rda``, or MARK's ``.inp``.

    No argument is needed unless the file is unclear, and then the error names the one that settles it.

    Parameters
    ----------
    encoding, sep, decimal : str, optional
        For text.
    skip : int, optional
        For text and workbooks, the number of lines above the header.
    lowercase : bool, optional
        For text and workbooks. By default capglm's own column names, such as ``Freq``, are put in lower
        case, and with them a header that is capitalised throughout. False keeps every name as typed.
    sheet : str or int, optional
        The sheet of a workbook, by name or from 0.
    name : str, optional
        The object in an ``.rda`` file.
    groups, covariates : int or list of str, optional
        The names, or the number, of the groups and of the covariates in an ``.inp`` file. The result has
        ``history``, ``freq``, ``lost``, and ``group`` if there are several.
    occasions : int, optional
        Restores the leading zeros of a column ``history`` or ``ch``.
    """
    options = {key: value for key, value in locals().items() if key not in ("path", "occasions")}
    frame = read_labelled(Path(path), **options)
    frame = frame.reset_index(drop=True) if frame.index.name == "line" else frame
    if occasions is not None:
        if (source := history_column(frame)) is None:
            raise DataError(
                "occasions= restores the zeros of a column history or ch, which the file lacks. Give it to "
                "the model."
            )
        found = read_histories(frame, [source], occasions)
        frame[source] = pd.Series(as_text(found.caught).tolist(), frame.index).mask(found.gaps[source])
    return frame


def read_labelled(path: Path, **options: Any) -> pd.DataFrame:
    """Like `read`, but rows are labelled by any lines that they have, so that errors can point at them."""
    raw = read_bytes(path.expanduser())
    reader: Any = text.read_text
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{path.name} is an old or password-protected workbook. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        reader = sheets.read_workbook
    elif raw.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
        reader = _read_parquet
    elif (raw := rfiles.unpacked(raw, path.name)).startswith(
        rfiles.MARKS
    ) or path.suffix.lower() in rfiles.SUFFIXES:
        reader = rfiles.read_r
    elif path.suffix.lower() == ".inp":
        reader = mark.read_inp
    frame = reader(raw, path.name, **_accepted(reader, options, path))
    if not len(frame):
        raise DataError(f"{path.name} has no rows. Check that it is the right file.")
    return frame


def _accepted(function: Any, options: dict[str, Any], path: Path) -> dict[str, Any]:
    given = {key: value for key, value in options.items() if value is not None}
    if idle := [key for key in given if key not in inspect.signature(function).parameters]:
        raise DataError(f"{idle[0]}= does not apply to a file like {path.name}. Leave it out.")
    return given


def _read_parquet(raw: bytes, title: str) -> pd.DataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise ImportError("Parquet files need pyarrow. Install it with: pip install pyarrow") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        if file.metadata.num_rows * file.metadata.num_columns > 500_000_000:
            raise DataError(
                f"{title} is past the limit of 500 million values. Group equal rows, with a freq column."
            )
        return file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise DataError(f"{title} is damaged, or is not a Parquet file ({error}). Export it again.") from None


def write(
    data: Any, path: FilePath, *, name: str | None = None, lists: Any = None, covariates: Any = None
) -> None:
    """Write a table as ``.csv``, ``.rds``, ``.rda`` or ``.inp``. The file is replaced whole or not at all.

    An index that has a name becomes a column. In CSV, text that a spreadsheet would take for a formula gets
    an apostrophe in front, which `read` removes.

    Parameters
    ----------
    name : str, optional
        The object in an ``.rda`` file. The default is the file's own name.
    lists : optional
        For ``.inp``, the histories, as in `loglinear`. The default is a column ``history`` or ``ch``, or
        numbered 0/1 columns. Columns ``freq``, ``lost`` and ``group`` are used if present.
    covariates : list of str, optional
        For ``.inp``. The default is the other numeric columns.
    """
    if isinstance(data, (str, os.PathLike)):
        raise TypeError("The table comes first, as in write(data, path).")
    path = Path(path)
    writers: dict[str, Any] = {
        ".csv": text.as_csv,
        ".rds": rfiles.as_rds,
        ".rda": rfiles.as_rda,
        ".rdata": rfiles.as_rda,
        ".inp": mark.as_inp,
    }
    if (writer := writers.get(path.suffix.lower())) is None:
        raise DataError(f"Cannot write {path.name}. End its name in .csv, .rds, .rda or .inp.")
    frame = as_frame(data)
    if named := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(named)
    name = name or (path.stem if writer is rfiles.as_rda else None)
    write_bytes(
        path,
        writer(frame, **_accepted(writer, {"name": name, "lists": lists, "covariates": covariates}, path)),
    )
