"""The published data sets that ship with capglm."""

import json
import math
from pathlib import Path

import pandas as pd

from capglm.errors import DataError, suggestion

__all__ = ["catalog", "load"]


def _folder() -> Path:
    # A wheel carries the data inside the package. An editable install has only the checkout's copy.
    package = Path(__file__).resolve().parent
    return package / "data" if (package / "data" / "catalog.csv").exists() else package.parent / "data"


def catalog() -> pd.DataFrame:
    """List the shipped data sets.

    Returns
    -------
    DataFrame
        Indexed by name, with each one's ``design``, number of ``occasions`` (``inf`` in continuous
        time), any other ``arguments`` that describe the study, ``description`` and ``credit``.

    Examples
    --------
    >>> import capglm as cg
    >>> cg.datasets.catalog().loc["harvest_mouse", "occasions"]
    14
    """
    table = pd.read_csv(_folder() / "catalog.csv", index_col="name", encoding="utf-8")
    occasions = [int(t) if math.isfinite(t) else math.inf for t in table["occasions"]]
    return table.assign(
        arguments=table["arguments"].map(json.loads),
        occasions=pd.Series(occasions, index=table.index, dtype=object),
    )


def load(name: str) -> pd.DataFrame:
    """Return a fresh copy of the shipped data set that `catalog` lists under this name.

    Examples
    --------
    >>> import capglm as cg
    >>> int(cg.datasets.load("harvest_mouse")["freq"].sum())
    142
    """
    names = list(catalog().index)
    if name not in names:
        raise DataError(
            f"No data set is named {name!r}.{suggestion(name, names)} capglm ships {', '.join(names)}."
        )
    return pd.read_csv(_folder() / f"{name}.csv")
