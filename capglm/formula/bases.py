"""Transforms that learn from the data: summaries, scaling, polynomials and splines.

Each counts a row as often as its ``freq``, so that grouped rows give the basis of the same rows
written out.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from capglm.formula.values import Columns, Floats, Memory, as_numbers


def _sample(memory: Memory, x: Any) -> tuple[Floats, Floats]:
    """Return the values that count, and their weights."""
    x = np.atleast_1d(as_numbers(x))
    weights = memory.weights if len(x) == len(memory.weights) else np.ones(len(x))
    counts = (weights > 0) & ~np.isnan(x)
    return (x, weights) if counts.all() else (x[counts], weights[counts])


def _mean(x: Floats, weights: Floats) -> float:
    return float(weights @ x / weights.sum())


def _spread(x: Floats, weights: Floats) -> float:
    return float(np.sqrt(weights @ x**2 / (weights.sum() - 1)))


def _sd(x: Floats, weights: Floats) -> float:
    return _spread(x - _mean(x, weights), weights)


def _quantiles(x: Floats, weights: Floats, probs: Any) -> Floats:
    """R's default quantiles (type 7) of the sample in which each value is repeated by its weight."""
    order = np.argsort(x)
    ends = np.cumsum(weights[order])
    position = np.asarray(probs, dtype=float) * (ends[-1] - 1)
    below, above = (
        x[order][np.searchsorted(ends, rank, side="right")]
        for rank in (np.floor(position), np.ceil(position))
    )
    return below + (above - below) * (position - np.floor(position))


def _summary(statistic: Callable[[Floats, Floats], Any]) -> Callable[..., Any]:
    def remembered(memory: Memory, x: Any, *, na_rm: bool = False) -> Any:
        return memory.learn(lambda: statistic(*_sample(memory, x)))

    return remembered


def quantile(memory: Memory, x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = False) -> Floats:
    return memory.learn(lambda: _quantiles(*_sample(memory, x), probs))


def scale(memory: Memory, x: Any, center: Any = True, scale: Any = True) -> Floats:
    def moments() -> tuple[float, float]:
        values, weights = _sample(memory, x)
        shift = _mean(values, weights) if center is True else float(center)
        divisor = _spread(values - shift, weights) if scale is True else float(scale) or 1.0
        if not divisor > 1e-14 * abs(shift):
            raise ValueError("its values do not vary, so leave it out")
        return shift, divisor

    shift, divisor = memory.learn(moments)
    return (as_numbers(x) - shift) / divisor


def center(memory: Memory, x: Any) -> Floats:
    return scale(memory, x, scale=False)


def poly(memory: Memory, x: Any, degree: float = 1, raw: bool = False) -> Columns:
    """Polynomials that are orthonormal over the fitted rows, from their three-term recurrence."""
    x, degree = as_numbers(x), _whole("degree", degree, 1)
    if raw:
        return _numbered(x[:, None] ** np.arange(1, degree + 1))

    def recurrence() -> list[tuple[Any, ...]]:
        values, weights = _sample(memory, x)
        if len(np.unique(values)) <= degree:
            raise ValueError("the degree must be less than the number of distinct values")
        steps, size = [], np.sqrt(weights.sum())
        earlier, current = np.zeros_like(values), np.full_like(values, 1 / size)
        for _ in range(degree):
            middle = weights @ (values * current**2)
            following = (values - middle) * current - size * earlier
            steps.append((middle, size, size := np.sqrt(weights @ following**2)))
            earlier, current = current, following / size
        return steps

    steps = memory.learn(recurrence)
    columns = [np.zeros_like(x), np.full_like(x, 1 / steps[0][1])]
    for middle, size, next_size in steps:
        columns.append(((x - middle) * columns[-1] - size * columns[-2]) / next_size)
    return _numbered(np.column_stack(columns[2:]))


def bs(
    memory: Memory,
    x: Any,
    df: float | None = None,
    knots: Any = None,
    degree: float = 3,
    intercept: bool = False,
    boundary_knots: Any = None,
) -> Columns:
    """B-splines, continued past the boundary knots by their outermost polynomials."""
    degree = _whole("degree", degree, 1)
    inner = 0 if df is None else _whole("df", df, degree + bool(intercept)) - degree - bool(intercept)
    spline = _b_splines(memory, x, inner, knots, boundary_knots, degree)
    return _numbered(spline(as_numbers(x))[:, 0 if intercept else 1 :])


def ns(
    memory: Memory,
    x: Any,
    df: float | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
) -> Columns:
    """Natural cubic splines: those with no curvature at the boundary knots, and straight beyond."""
    inner = 0 if df is None else _whole("df", df, 1 + bool(intercept)) - 1 - bool(intercept)
    spline = _b_splines(memory, x, inner, knots, boundary_knots, 3)
    x, ends, first = as_numbers(x), spline.t[[0, -1]], 0 if intercept else 1
    nearest = np.clip(x, *ends)
    basis = spline(nearest) + (x - nearest)[:, None] * spline(nearest, nu=1)
    without_curvature = np.linalg.qr(spline(ends, nu=2)[:, first:].T, mode="complete")[0][:, 2:]
    return _numbered(basis[:, first:] @ without_curvature)


def _b_splines(memory: Memory, x: Any, inner: int, knots: Any, boundary: Any, degree: int) -> BSpline:
    def place() -> Floats:
        values, weights = _sample(memory, x)
        low, high = (values.min(), values.max()) if boundary is None else np.sort(as_numbers(boundary))
        inside = (values >= low) & (values <= high)
        if knots is None:
            middle = _quantiles(values[inside], weights[inside], np.arange(1, inner + 1) / (inner + 1))
        else:
            middle = np.sort(np.atleast_1d(as_numbers(knots)))
        if low == high or ((middle <= low) | (middle >= high)).any():
            raise ValueError(
                f"its knots {middle.tolist()} must lie strictly between {low:g} and {high:g}, "
                "so lower df or choose knots="
            )
        return np.concatenate([[low] * (degree + 1), middle, [high] * (degree + 1)])

    sequence = memory.learn(place)
    return BSpline(sequence, np.eye(len(sequence) - degree - 1), degree)


def _whole(name: str, value: Any, least: int) -> int:
    if np.ndim(value) or value not in range(least, 1000):
        raise ValueError(f"{name} must be a whole number, at least {least}")
    return int(value)


def _numbered(values: Floats) -> Columns:
    return Columns(values, [f"[{j + 1}]" for j in range(values.shape[1])])


BASES: dict[str, Callable[..., Any]] = {
    "mean": _summary(_mean),
    "sd": _summary(_sd),
    "median": _summary(lambda x, weights: float(_quantiles(x, weights, 0.5))),
    "min": _summary(lambda x, _: x.min()),
    "max": _summary(lambda x, _: x.max()),
    "quantile": quantile,
    "scale": scale,
    "standardize": scale,
    "center": center,
    "poly": poly,
    "bs": bs,
    "ns": ns,
}
