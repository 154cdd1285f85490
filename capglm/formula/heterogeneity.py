"""The terms of a log-linear model that let capture probabilities vary between units."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from capglm.formula.values import Columns, Floats, Memory, as_numbers

MAX_CHAO_CELLS = 1000
LARGEST_COUNT = "the largest count"
"""The key under which a table tells the terms the most captures that any unit had."""

LATENT = ("normal", "mixture")
"""Terms that are a random effect, not a column."""


def darroch(captures: Any) -> Floats:
    return as_numbers(captures) ** 2 / 2


def poisson2(memory: Memory, captures: Any, base: float = 2) -> Floats:
    if not base > 0 or base == 1:
        raise ValueError("base must be positive and not 1")
    # Far past the largest count the term only walls its coefficient in at zero. Levelling it off there
    # moves the estimate in the ninth digit, and keeps a study of 365 occasions within double precision.
    last = memory.state.get(LARGEST_COUNT, np.inf) + 36 / abs(np.log2(base))
    return base ** np.minimum(as_numbers(captures), last) - 1


def gamma35(captures: Any, rate: float = 3.5) -> Floats:
    if not rate > 0:
        raise ValueError("rate must be positive")
    return -np.log1p(as_numbers(captures) / rate)


def chao(memory: Memory, captures: Any) -> Columns:
    """A hinge at each count from 2 up. With no negative coefficient they span every convex curve."""
    k = as_numbers(captures)
    last = memory.learn(lambda: int(k.max()))
    if last > MAX_CHAO_CELLS:
        raise ValueError(
            f"{last:,} cells are past its limit of {MAX_CHAO_CELLS:,}. The bound rests on the smallest "
            "counts, so set max_captures"
        )
    hinges = np.arange(2, last)
    return Columns(np.maximum(k[:, None] - hinges, 0.0), [f"[{j}]" for j in hinges])


def _not_a_column(*args: Any, **keywords: Any) -> NoReturn:
    raise ValueError("it is a random effect, which can only be a term of its own in frequency()")


CURVES: dict[str, Callable[..., Any]] = {
    "darroch": darroch,
    "gamma35": gamma35,
    **dict.fromkeys(LATENT, _not_a_column),
}
LEARNED_CURVES: dict[str, Callable[..., Any]] = {"poisson2": poisson2, "chao": chao}
HETEROGENEITY = (*CURVES, *LEARNED_CURVES)
