"""Log-linear models of capture histories and overlapping lists."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from capglm.errors import DataError, DataWarning, FormulaError, listing, warn
from capglm.formula.design import Design
from capglm.formula.frame import ModelFrame
from capglm.formula.heterogeneity import HETEROGENEITY, LARGEST_COUNT
from capglm.formula.syntax import names_in
from capglm.formula.terms import Formula
from capglm.inputs.frames import locate
from capglm.inputs.histories import as_text, columns_named, read_histories
from capglm.inputs.occasions import occasion_table
from capglm.likelihoods.jet import Array
from capglm.likelihoods.latent import Normaliser
from capglm.likelihoods.linalg import distinct_rows
from capglm.likelihoods.symmetric import SymmetricLikelihood
from capglm.likelihoods.table import Cells, TableLikelihood
from capglm.models.checks import check_rank
from capglm.models.counts import digest_histories
from capglm.models.poisson import LoglinearGLM, LoglinearMLE, loglinear_model
from capglm.models.strata import named_strata, stratify
from capglm.models.tables import (
    Table,
    check_spare_cells,
    check_terms,
    cross_design,
    split_cells,
    split_latent,
)

TABULATE_UP_TO = 2**12
"""Past this many cells, a formula that allows it is fitted without the table."""
MAX_CELLS = 2**20
MAX_ENTRIES = 25_000_000
MAX_LISTS = 400
MAX_LATENT_CELLS = 4096


def loglinear(
    formula: str,
    data: Any,
    *,
    lists: Any = None,
    strata: str | list[str] | None = None,
    occasions: Any = None,
    freq: Any = None,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "raise",
    context: Mapping[str, Any] | None = None,
    engine: str = "formulaic",
) -> LoglinearGLM | LoglinearMLE:
    """Model the number of units with each capture history by a Poisson GLM, and extend it to the empty one.

    Parameters
    ----------
    formula : str
        Each list is a 0/1 variable, so ``"freq ~ P*Q + E"`` lets P and Q depend on each other, and
        ``offset(log(2) * P * Q)`` fixes their odds ratio at 2. ``captures`` is the number of lists that a
        unit is on, and takes the heterogeneity terms of `frequency`. With nothing on the left, each row
        is one unit.
    data : DataFrame or dict
        A row per history, or per unit. Absent histories are zeros, and repeated ones are added up.
    lists : list of str, or str
        The 0/1 columns, a range of them such as ``"y1:y6"``, or one column of text such as ``"0110"``.
        A text column ``history`` gives the variables ``history1``, ``history2`` and so on. It is required.
    strata : str or list of str, optional
        As in `frequency`.
    occasions : int, optional
        Restores the leading zeros of histories that were read as numbers.
    freq, freq_weights, subset, missing, context, engine
        As in `truncated`.

    Returns
    -------
    LoglinearGLM or LoglinearMLE
        The unfitted model. The second serves ``normal``, ``mixture``, and studies too long to tabulate.

    Examples
    --------
    >>> import capglm as cg
    >>> cases = cg.datasets.load("hepatitis_a")
    >>> fit = cg.loglinear("freq ~ P + Q + E", cases, lists=["P", "Q", "E"]).fit()
    >>> print(fit.popsize(method="profile"))
    N = 388.5 (SE 21.6), 95% profile interval 350.3 to 435.4, 271 seen
    """
    frame = ModelFrame(data, missing, context, engine)
    counts = CountsOfHistories(frame, formula, lists, strata, occasions, freq, freq_weights, subset)
    _warn_of_range(counts.formula, counts.layout.lists)
    return loglinear_model(counts.table(counts.formula, strict=True))


@dataclass(frozen=True)
class HistoryCells:
    """Cells that are capture histories."""

    lists: list[str]
    sources: list[str]
    """The columns that hold them."""
    digests: tuple[Hashable, ...]

    @property
    def occasions(self) -> int:
        return len(self.lists)

    @property
    def size(self) -> int:
        return 2**self.occasions - 1

    def sample_size(self, observed: int) -> int:
        return observed * self.occasions

    def variables(self, histories: Array) -> dict[str, Array]:
        return dict(zip(self.lists, histories.T.astype(float), strict=True)) | {
            "captures": histories.sum(axis=1, dtype=float)
        }

    def cells_of(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, Array, Array]:
        """Return new rows as the formula reads them, with their captures and capglm's offset."""
        sources = self.lists if set(self.lists) <= set(frame.columns) else self.sources
        histories = read_histories(frame, columns_named(frame, sources, "lists"), self.occasions)
        if (bad := np.isnan(histories.captures)).any():
            raise DataError(
                f"The history to predict is incomplete in {locate(frame.index, bad)}. Give every list 0 or 1."
            )
        return frame.assign(**self.variables(histories.caught)), histories.captures, np.zeros(len(frame))

    def facts(self) -> list[tuple[str, str]]:
        shown = (
            listing(self.lists, 4)
            if sum(map(len, self.lists)) < 17 and self.occasions < 5
            else self.occasions
        )
        return [("Offset", "none added"), ("Lists", str(shown))]

    def digest(self, counts: Array) -> tuple[str, Hashable]:
        return "tables of histories", self.digests


def _warn_of_range(formula: Formula, lists: list[str]) -> None:
    labels = {formula.label(term) for term in formula.terms}
    for first, _, last in (label.partition(":") for label in labels):
        if {first, last} <= set(lists) and len(lists) > 2 and not {first, last, "captures"} & labels:
            warn(
                f"In a formula, {first}:{last} is the interaction of two lists, and not a range. "
                "For main effects, join the lists with +, or write '.' for them all.",
                DataWarning,
            )


class CountsOfHistories:
    """The checked data of a call, from which any number of formulas can be tabulated."""

    def __init__(
        self,
        frame: ModelFrame,
        formula: str,
        lists: Any,
        strata: Any,
        occasions: Any,
        freq: Any,
        freq_weights: Any,
        subset: Any,
    ) -> None:
        if lists is None:
            raise DataError(
                "Give lists=: the 0/1 columns, a range such as 'y1:y6', or a column of text such as 0110."
            )
        sources = columns_named(frame.data, lists, "lists")
        response = frame.response_of(formula)
        if response and {*sources, "captures"} & set(names_in(response)):
            raise FormulaError(
                "In loglinear() the response is a number of units, as in 'freq ~ A + B'. "
                "With a row per unit, leave it out. To model histories by covariates, use huggins()."
            )
        frame.bind([response] if response else [])
        named = named_strata(strata, frame)
        t = None if occasions is None else len(occasion_table(occasions, "occasion")[1])
        frame.weigh(freq, freq_weights, response)
        frame.choose(subset, ["captures"])
        histories = read_histories(frame.data, sources, t)
        self.frame, self.own = frame, {*histories.names, "captures"}
        hidden = [freq, freq_weights, *sources, "captures"]
        self.formula = frame.read(formula, not_in_dot=hidden, in_dot=histories.names, supplied=["captures"])
        needed = [*self.formula.predictors, *named]
        if len(sources) == 1 and any(sources[0] in names_in(node) for node in needed):
            raise FormulaError(
                f"{sources[0]!r} holds whole histories, so it can be neither a term nor a stratum. "
                f"Its occasions are {listing(histories.names, 3)}, and '.' stands for them all."
            )
        seen = frame.keep_seen(histories.captures, histories.gaps, needed, self.own, histories.caught)
        caught = histories.caught[seen]
        self.strata = stratify(frame, self.formula, named, self.own)

        packed = np.packbits(caught, axis=1)
        first, copy = distinct_rows(self.strata.of_row, packed)
        order = np.lexsort((*packed[first].T[::-1], self.strata.of_row[first]))
        self.histories, self.stratum = caught[first[order]], self.strata.of_row[first[order]]
        self.counts = np.bincount(copy, frame.weights)[order]
        self.observed = np.bincount(self.stratum, self.counts, len(self.strata.data))
        self.frequencies = np.bincount(self.histories.sum(axis=1), self.counts)
        frame.scope.state[LARGEST_COUNT] = len(self.frequencies) - 1
        parts = [self.stratum == s for s in range(len(self.observed))]
        digests = sorted(digest_histories(self.histories[rows], self.counts[rows]) for rows in parts)
        self.layout = HistoryCells(histories.names, sources, tuple(digests))

    @cached_property
    def every_history(self) -> Array:
        """All 2^t of them in binary order, from the empty one."""
        t = self.layout.occasions
        return (np.arange(2**t)[:, None] >> np.arange(t)[::-1] & 1).astype(bool)

    def table(self, formula: Formula, *, strict: bool, tabulate: bool = False) -> Table:
        """Prepare a formula. Unless ``strict``, one with too many terms is left to come out unidentified."""
        fixed, make_latent = split_latent(formula, {"captures"}, self.frame.scope)
        layout, count = self.layout, len(self.observed)
        size, obstacle = layout.size * count, self._needs_table(fixed)
        symmetric = size > TABULATE_UP_TO and not (obstacle or tabulate)
        if symmetric and (layout.occasions > MAX_LISTS or layout.occasions * count > 10 * MAX_LISTS):
            raise DataError(
                f"{layout.occasions} occasions in {count} strata are past the limits of {MAX_LISTS}, and "
                f"{10 * MAX_LISTS:,} over all strata. Pool the occasions, or use frequency() or huggins()."
            )
        if not symmetric and (size > MAX_CELLS or size * len(fixed.terms) > MAX_ENTRIES):
            raise DataError(
                f"{obstacle or 'This job'} needs the whole table of 2^{layout.occasions} histories, "
                f"which is past the limits of {MAX_CELLS:,} cells and {MAX_ENTRIES:,} cells times terms. "
                "Pool lists with histories(pool=), "
                "or keep to main effects and functions of captures, which need no table. "
                "huggins() has marked."
            )
        t = layout.occasions
        # Without the table, the design is needed only for no capture, each single one, and the first k.
        listed = (
            np.vstack([np.zeros(t), np.eye(t), np.tri(t)]).astype(bool) if symmetric else self.every_history
        )
        design = cross_design(fixed, self.frame.scope, self.strata, layout.variables(listed))
        k = listed.sum(axis=1, dtype=float)
        check_terms(design, k, make_latent is not None)
        cells, empty = split_cells(design, np.zeros(len(k)), k)
        latent = make_latent and make_latent(self._normaliser(design, listed, symmetric))
        if strict:
            check_rank(
                cells.exog, design.names, "Drop a term. The interaction of all the lists cannot be estimated."
            )
            check_spare_cells(design, latent, size)
        likelihood = TableLikelihood(
            self.counts, cells, empty, self.observed, design.columns_of("chao"), latent
        )
        if symmetric:
            likelihood, index = self._symmetric(likelihood), self._index(self.histories, self.stratum)
        else:
            likelihood, index = replace(likelihood, counts=self._all_counts), self._full_index
        return Table.of(likelihood, index, design, formula, self)

    def _needs_table(self, formula: Formula) -> str | None:
        """Name a term that involves two lists, or a list and the number of captures."""
        terms = {formula.label(term): [formula.variables[i] for i in term] for term in formula.terms}
        for label, nodes in (terms | {node.text: [node] for node in formula.offsets}).items():
            if len(self.own & {name for node in nodes for name in names_in(node)}) > 1:
                return label
        return None

    @cached_property
    def _all_counts(self) -> Array:
        position = self.histories @ (1 << np.arange(self.layout.occasions)[::-1]) - 1
        return np.bincount(
            self.stratum * self.layout.size + position, self.counts, self.layout.size * len(self.observed)
        )

    @cached_property
    def _full_index(self) -> pd.Index:
        count = len(self.observed)
        return self._index(
            np.tile(self.every_history[1:], (count, 1)), np.repeat(range(count), self.layout.size)
        )

    def _index(self, histories: Array, stratum: Array) -> pd.Index:
        return self.strata.index(stratum, "history", as_text(histories).tolist())

    def _symmetric(self, listed: TableLikelihood) -> SymmetricLikelihood:
        """Split the listed cells' rows into a part for each occasion and one for each number of captures."""
        t, count = self.layout.occasions, len(self.observed)
        rows = np.column_stack([listed.cells.exog, listed.cells.offset]).reshape(count, 2 * t, -1)
        singles, firsts = rows[:, :t], rows[:, t:]
        steps = singles - np.column_stack([listed.empty.exog, listed.empty.offset])[:, None]
        steps *= (
            np.ptp(singles, axis=1, keepdims=True) > 0
        )  # a column that is alike on all occasions belongs to k
        stratum, k = np.repeat(range(count), t), np.tile(np.arange(1.0, t + 1), count)
        parts = (part.reshape(count * t, -1) for part in (steps, firsts - steps.cumsum(axis=1)))
        lists, sums = (Cells(part[:, :-1], part[:, -1], stratum, k) for part in parts)
        likelihood = SymmetricLikelihood(**vars(listed), histories=self.histories, lists=lists, sums=sums)
        return replace(likelihood, cells=likelihood.cells_of(self.histories, self.stratum))

    def _normaliser(self, design: Design, listed: Array, symmetric: bool) -> Normaliser:
        t, text = self.layout.occasions, design.recipe.formula.text
        rows = np.column_stack([design.matrix, design.offset]).reshape(len(self.observed), len(listed), -1)
        rows = rows - rows[:, :1]
        steps = rows[:, [np.flatnonzero(listed[:, j] & (listed.sum(axis=1) == 1))[0] for j in range(t)]]
        if np.allclose(
            rows, listed @ steps, rtol=1e-9, atol=1e-12
        ):  # the lists are independent, given the shift
            distinct = 1 if (steps == steps[:, :1]).all() else t
            return Normaliser(
                "odds", steps[:, :distinct, :-1], steps[:, :distinct, -1], np.ones(distinct), t / distinct
            )
        if design.columns_of(*HETEROGENEITY).any() or symmetric:
            raise FormulaError(
                f"In {text!r} the random effect and another curve in captures both describe "
                "heterogeneity. Keep one."
            )
        if len(listed) > MAX_LATENT_CELLS:
            raise DataError(
                "A random effect beside interactions is limited to "
                f"{MAX_LATENT_CELLS.bit_length() - 1} lists. Use darroch(captures), or drop the interactions."
            )
        return Normaliser("cells", rows[..., :-1], rows[..., -1], listed.sum(axis=1, dtype=float))
