"""Reading plain vectors, and reporting an estimate from a closed form."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from capglm.base.popsize import PopulationSize, critical_value, population_size, status_of
from capglm.errors import DataError, EstimateWarning, warn
from capglm.inputs.counts import whole_numbers
from capglm.inputs.frames import locate
from capglm.likelihoods.jet import Array


def vector(name: str, values: Any, length: int | None = None) -> pd.Series:
    if np.ndim(
        values := values if hasattr(values, "ndim") else np.array(values, dtype=object)
    ) != 1 or not len(values):
        raise DataError(f"{name} must be a sequence with a number for each occasion.")
    if length is not None and len(values) != length:
        raise DataError(
            f"{name} has {len(values)} values, but there are {length} occasions. Give one for each."
        )
    return pd.Series(list(values), index=pd.RangeIndex(1, len(values) + 1, name="occasion"), name=name)


def counts(name: str, values: Any, length: int | None = None, *, unused: int | None = None) -> Array:
    """Read counts. The one at position ``unused`` enters no formula, and may be blank."""
    series = vector(name, values, length)
    numbers = whole_numbers(series).copy()
    if unused is not None and np.isnan(numbers[unused]):
        numbers[unused] = 0
    if (bad := np.isnan(numbers)).any():
        raise DataError(f"{name} is missing in {locate(series.index, bad)}. Fill it in, with 0 for none.")
    return numbers


def report(
    name: str,
    observed: float,
    estimate: float,
    se: float,
    alpha: float,
    limits: tuple[float, float] | None = None,
    method: str = "log",
    *,
    why: str,
    why_none: str = "",
) -> PopulationSize:
    """Raise an estimate and its limits to the number seen. ``why`` explains one that is not finite,
    and ``why_none`` one by which nobody is missed.
    """
    seen, z = round(observed), critical_value(alpha)
    missed = float(estimate) - seen
    missed = 0.0 if missed < 1e-12 * seen else missed
    size = population_size(seen, missed, float(se) or 1e-300, alpha, "log", lambda: None, math.nan)
    if se == 0 and size.status == "ok":  # a perfect fit, which the log interval above had to be spared
        size = replace(size, se=0.0, cv=0.0)
    if (status := status_of(missed)) == "boundary" and limits is None:
        limits, method = (seen, seen + z * se), "wald"
    if limits is not None:
        size = replace(
            size,
            lower=float(np.maximum(limits[0], seen)),
            upper=float(np.maximum(limits[1], seen)),
            method=method,
        )
    if status == "boundary":
        warn(
            f"{name} gives {estimate:.4g}, and {seen:,} were seen, so nobody is estimated missed.{why_none}",
            EstimateWarning,
        )
    elif status != "ok":
        warn(f"{name}: the estimate is {status}. {why}", EstimateWarning)
    return size
