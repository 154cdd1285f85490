"""Many small Poisson tables at once, for searches in which one fit at a time would be all overhead."""

import numpy as np

from capglm.likelihoods.jet import Array
from capglm.likelihoods.table import TableLikelihood, half_deviances

_ITERATIONS = 12
_ENTRIES = 500_000


def fit_submodels(table: TableLikelihood, columns: Array) -> tuple[Array, Array, Array]:
    """Return the log-likelihood, the number missed and its variance, for each row of column numbers.

    A model gets nan unless Newton's steps shrink to nothing, which proves that its maximum exists. The
    caller fits the others exactly. Two lists that never overlap are dealt with here: their column is
    positive only in empty cells, so its coefficient is -inf and those cells drop out.
    """
    exog, counts = table.cells.exog, table.counts
    vanishing = (exog >= 0).all(axis=0) & (counts @ exog == 0) & ~table.empty.exog.any(axis=0)
    step = max(_ENTRIES // (len(counts) * columns.shape[1]), 1)
    with np.errstate(all="ignore"):
        parts = [
            _fit(table, columns[start : start + step], vanishing) for start in range(0, len(columns), step)
        ]
    loglike, missed, variance = np.hstack(parts)
    return loglike, missed, variance


def _fit(table: TableLikelihood, columns: Array, vanishing: Array) -> Array:
    counts, width = table.counts, columns.shape[1]
    x, gone = np.ascontiguousarray(table.cells.exog.T)[columns], vanishing[columns]  # model, column, cell
    kept = ~((x > 0) & gone[..., None]).any(axis=1)
    offset = np.where(kept, table.cells.offset, -np.inf)
    # A vanishing column has no cells left, so it gets a curvature of its own and stays at zero.
    padding = np.eye(width) * gone[..., None]

    def information(rows: Array | slice, weights: Array) -> Array:
        return x[rows] * weights[:, None] @ x[rows].swapaxes(1, 2) + padding[rows]

    def times(matrices: Array, vectors: Array) -> Array:
        return (matrices @ vectors[..., None])[..., 0]

    weights = kept * (counts + 0.5)
    first = information(slice(None), weights)
    target = times(x, weights * (np.log(counts + 0.5) - table.cells.offset))
    beta, active = _solve(first, target[..., None])[..., 0], np.arange(len(columns))
    results = np.full((3, len(columns)), np.nan)
    for _ in range(_ITERATIONS):
        eta = times(x[active].swapaxes(1, 2), beta[active]) + offset[active]
        mean = np.exp(np.minimum(eta, 100))
        empty = table.empty.exog.T[columns[active]]
        missed = np.exp(times(empty.swapaxes(1, 2), beta[active]) + table.empty.offset)
        sides = np.stack([times(x[active], counts - mean), times(empty, missed)], axis=-1)
        solved = _solve(information(active, mean), sides)
        length = np.abs(solved[..., 0]).max(axis=1)
        if (done := length < 1e-7).any():
            total = missed[done].sum(axis=1)
            spread = (sides[done, :, 1] * solved[done, :, 1]).sum(axis=1)
            loglike = table.saturated - half_deviances(counts, eta[done]).sum(axis=1)
            # Columns that depend on each other can seem to converge, but leave log m with no precision.
            results[:, active[done]] = np.where(
                (spread > 0) & (spread < 1e4 * total**2), [loglike, total, total + spread], np.nan
            )
        beta[active] += solved[..., 0] / np.maximum(length / 3, 1)[:, None]
        if not len(active := active[length >= 1e-7]):
            break
    return results


def _solve(matrices: Array, sides: Array) -> Array:
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:  # one singular matrix fails them all
        singular = ~np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
        return np.where(
            singular, np.nan, np.linalg.solve(np.where(singular, np.eye(sides.shape[1]), matrices), sides)
        )
