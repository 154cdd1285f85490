"""The formula functions that make and recode factors."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from capglm.errors import listing
from capglm.formula.values import Contrasted, Floats, Memory, as_factor, as_numbers, plain


class Contrast(NamedTuple):
    """The name of one of patsy's codings, and the baseline level if one was chosen."""

    kind: str
    reference: Any = None


def levels_in_use(factor: pd.Categorical) -> list[Any]:
    used = np.bincount(factor.codes.astype(np.intp) + 1, minlength=len(factor.categories) + 1)[1:] > 0
    return [plain(level) for level in factor.categories[used]]


def recode(factor: pd.Categorical, levels: list[Any]) -> np.ndarray:
    """Return each value's position among the levels, or -1."""
    position = {level: i for i, level in enumerate(levels)}
    # R matches levels as text, so that factor(year, levels = c("2019", "2020")) works.
    position = {str(level): i for level, i in position.items()} | position
    found = [position.get(level, position.get(str(plain(level)), -1)) for level in factor.categories]
    return np.array([*found, -1], dtype=np.int32)[factor.codes]


def _with_levels(factor: pd.Categorical, levels: list[Any]) -> pd.Categorical:
    """Put these levels first. Any other stays, so that a prediction can name it as unknown."""
    known = {*levels, *map(str, levels)}
    others = [x for x in map(plain, factor.categories) if x not in known and str(x) not in known]
    return pd.Categorical.from_codes(recode(factor, levels + others), pd.Index(levels + others, dtype=object))


def _as_list(values: Any) -> list[Any]:
    return [plain(value) for value in np.atleast_1d(np.asarray(values, dtype=object))]


def factor(memory: Memory, x: Any, levels: Any = None, labels: Any = None, ordered: bool = False) -> Any:
    x = as_factor(x)
    known = memory.learn(lambda: levels_in_use(x) if levels is None else _as_list(levels))
    if labels is not None:
        x = _labelled(recode(x, known), _as_list(labels), len(known))
    elif levels is not None:
        x = pd.Categorical.from_codes(recode(x, known), pd.Index(known, dtype=object))
    return Contrasted(x, "Poly") if ordered else x


def _labelled(codes: np.ndarray, labels: list[Any], wanted: int) -> pd.Categorical:
    if len(labels) != wanted:
        raise ValueError(f"it has {len(labels)} labels for {wanted} levels")
    merged, distinct = pd.factorize(pd.Index(labels, dtype=object))  # a repeated label merges levels
    return pd.Categorical.from_codes(np.append(merged, -1)[codes], distinct)


def ordered(memory: Memory, x: Any, levels: Any = None, labels: Any = None) -> Contrasted:
    return factor(memory, x, levels, labels, ordered=True)


def relevel(memory: Memory, x: Any, ref: Any) -> pd.Categorical:
    x, ref = as_factor(x), plain(ref)

    def reorder() -> list[Any]:
        levels = levels_in_use(x)
        is_position = isinstance(ref, int) and 1 <= ref <= len(levels)  # as a number is in R
        first = levels[ref - 1] if is_position else _find(ref, levels)
        return [first, *(level for level in levels if level != first)]

    return _with_levels(x, memory.learn(reorder))


def _find(level: Any, levels: list[Any]) -> Any:
    for candidate in levels:
        if str(candidate) == str(level):
            return candidate
    raise ValueError(f"{level!r} is not one of its levels, which are {listing(map(repr, levels), 10)}")


def contrasted(memory: Memory, x: Any, contr: Any = Contrast("Treatment"), levels: Any = None) -> Contrasted:  # noqa: B008
    """C(x), with a coding named as in R, formulaic or patsy."""
    if not isinstance(contr, Contrast):
        raise TypeError("its coding must be contr.treatment, contr.sum, contr.helmert or contr.poly")
    x = as_factor(x)
    if levels is not None:
        x = pd.Categorical.from_codes(recode(x, _as_list(levels)), pd.Index(_as_list(levels), dtype=object))
    if contr.reference is not None:
        x = _with_levels(x, [memory.learn(lambda: _find(plain(contr.reference), levels_in_use(x)))])
    return Contrasted(x, contr.kind)


def cut(
    memory: Memory, x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> pd.Categorical:
    x = as_numbers(x)

    def edges() -> Floats:
        if np.size(breaks) > 1:
            return np.sort(as_numbers(breaks))
        even = np.linspace(np.nanmin(x), np.nanmax(x), int(breaks) + 1)
        even[[0, -1]] += np.array([-1, 1]) * (even[-1] - even[0]) / 1000
        return even

    limits = memory.learn(edges)
    if len(limits) < 3 or (np.diff(limits) == 0).any():
        raise ValueError(f"its breaks {limits.tolist()} must be distinct and make two intervals or more")
    codes = np.searchsorted(limits, x, side="left" if right else "right") - 1
    names = _interval_names(limits, right)
    if include_lowest:
        end = 0 if right else len(names) - 1
        codes[x == limits[0 if right else -1]] = end
        names[end] = f"[{names[end][1:-1]}]"
    codes[codes == len(names)] = -1
    return _labelled(codes, names if labels is None else _as_list(labels), len(names))


def _interval_names(limits: Floats, right: bool) -> list[str]:
    for digits in range(3, 18):
        text = [f"{limit:.{digits}g}".replace("inf", "Inf") for limit in limits]
        if len(set(text)) == len(text):
            break
    return [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(text)]


def as_numeric(memory: Memory, x: Any) -> Floats:
    """Numbers from text, and as in R the position of each level from a factor."""
    if isinstance(x, pd.Series):
        return pd.to_numeric(x.astype(object), errors="coerce").to_numpy(dtype=float)
    if isinstance(x, (pd.Categorical, Contrasted)):
        codes = recode(as_factor(x), memory.learn(lambda: levels_in_use(as_factor(x))))
        return np.where(codes < 0, np.nan, codes + 1.0)
    return as_numbers(x)


def interaction(*factors: Any) -> pd.Categorical:
    """One factor for every combination of levels, the first varying fastest."""
    parts = [as_factor(value) for value in reversed(factors)]
    codes, combinations = pd.MultiIndex.from_arrays([part.codes for part in parts]).factorize(sort=True)
    names = [
        ".".join(reversed([str(plain(part.categories[i])) for part, i in zip(parts, row, strict=True)]))
        for row in combinations
    ]
    return pd.Categorical.from_codes(codes, names)


def treatment(reference: Any = None, base: Any = None) -> Contrast:
    return Contrast("Treatment", base if reference is None else reference)


CONTRASTS = {
    name: Contrast(kind)
    for kind in ("Treatment", "Sum", "Helmert", "Poly")
    for name in (kind, kind.lower(), f"contr.{kind.lower()}")
}
FACTORS: dict[str, Callable[..., Any]] = {
    "factor": factor,
    "as.factor": factor,
    "ordered": ordered,
    "relevel": relevel,
    "C": contrasted,
    "cut": cut,
    "as.numeric": as_numeric,
}
