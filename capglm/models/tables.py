"""From a formula and a set of cells to the arrays of a log-linear model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capglm.errors import DataError, FormulaError
from capglm.formula.design import Design, Recipe, build_design
from capglm.formula.evaluate import Evaluator, Scope
from capglm.formula.heterogeneity import HETEROGENEITY, LATENT
from capglm.formula.syntax import Call, Name, Node, function_of
from capglm.formula.terms import Formula
from capglm.likelihoods.jet import Array
from capglm.likelihoods.latent import Latent, Mixture, Normal, Normaliser
from capglm.likelihoods.linalg import spans
from capglm.likelihoods.table import Cells, TableLikelihood
from capglm.models.strata import Strata

MAX_CLASSES = 6


@dataclass(frozen=True)
class Table:
    """A table of counts, ready to fit."""

    likelihood: TableLikelihood
    index: pd.Index
    """The label of each cell."""
    strata: Strata
    recipe: Recipe
    names: list[str]
    layout: Any
    """What the cells are. `CountCells` and `HistoryCells` have the same members."""
    frequencies: Array
    """The number of units with each number of captures, including any beyond the last cell."""
    response: str
    notes: list[str]

    @classmethod
    def of(
        cls, likelihood: TableLikelihood, index: pd.Index, design: Design, formula: Formula, counts: Any
    ) -> "Table":
        """Gather a formula's arrays, and what `CountsOfCounts` or `CountsOfHistories` knows of the data."""
        response = formula.response.text if formula.response else "freq"
        recipe, notes = design.recipe, [*counts.frame.notes, *counts.strata.notes]
        return cls(
            likelihood,
            index,
            counts.strata,
            recipe,
            design.names,
            counts.layout,
            counts.frequencies,
            response,
            notes,
        )


def split_latent(
    formula: Formula, captures: set[str], scope: Scope
) -> tuple[Formula, Callable[[Normaliser], Latent] | None]:
    """Take out the random effect, and return what builds it once the design is known."""
    for node in formula.used.values():
        if (term := function_of(node)) in HETEROGENEITY and not _is_of_captures(node, captures):
            raise FormulaError(
                f"{node.text} must be a function of the captures alone: write {term}(captures)."
            )
    rest, calls = formula.take_out(*LATENT)
    if not calls:
        return rest, None
    call, *others = calls
    if others:
        raise FormulaError(f"{call.text} and {others[0].text} are both random effects. Keep one.")
    options = [*call.args[1:], *(value for _, value in call.keywords)]
    if len(options) > (call.function == "mixture") or any(key != "classes" for key, _ in call.keywords):
        raise FormulaError(
            f"Cannot read {call.text}. The forms are normal(captures) and mixture(captures, classes=2)."
        )
    if call.function == "normal":
        return rest, Normal
    classes = Evaluator(pd.DataFrame(), scope)(options[0]) if options else 2
    if np.ndim(classes) or classes not in range(2, MAX_CLASSES + 1):
        raise FormulaError(f"In {call.text}, classes must be a whole number from 2 to {MAX_CLASSES}.")
    return rest, lambda normaliser: Mixture(normaliser, int(classes))


def _is_of_captures(node: Node, captures: set[str]) -> bool:
    return isinstance(node, Call) and any(node.args[:1] == (Name(name),) for name in captures)


def cross_design(formula: Formula, scope: Scope, strata: Strata, cells: dict[str, Array]) -> Design:
    """Build the design of these cells in every stratum. The first of them is the empty cell.

    The empty cells are computed along with the others, so that a user's own term treats all alike, but
    they carry no weight in what a transform learns.
    """
    size, count = len(next(iter(cells.values()))), len(strata.data)
    rows = np.repeat(np.arange(count), size)
    used = [name for name in formula.names if name in cells]
    frame = pd.DataFrame(
        np.tile(np.reshape([cells[name] for name in used], (len(used), size)), count).T, columns=used
    )
    if strata.data.shape[1]:
        frame = pd.concat([frame, strata.data.iloc[rows].reset_index(drop=True)], axis=1)
    weights = np.tile(np.arange(size) > 0, count).astype(float)
    try:
        return build_design(formula, frame, scope, weights)
    except DataError as error:
        if "finite" not in str(error):
            raise
        raise FormulaError(
            f"{str(error).partition(' in row')[0]} in every cell. "
            "A term needs a value at captures = 0, where the "
            "unseen are counted, and must not overflow at the last cell, "
            "which max_captures= can bring nearer."
        ) from None


def split_cells(design: Design, offset: Array, captures: Array) -> tuple[Cells, Cells]:
    """Return the observable cells and the empty ones, given one stratum's own offsets and captures."""
    count = len(design.offset) // len(captures)
    cells = Cells(
        design.matrix,
        design.offset + np.tile(offset, count),
        np.repeat(np.arange(count), len(captures)),
        np.tile(captures, count),
    )
    return cells[cells.captures > 0], cells[cells.captures == 0]


def check_spare_cells(design: Design, latent: Latent | None, cells: int) -> None:
    if latent and (needed := len(design.names) + len(latent.names)) > cells:
        raise FormulaError(
            f"{design.recipe.formula.text!r} has {needed} parameters, but the table has only {cells} cells. "
            "Use a simpler term, or drop one."
        )


def check_terms(design: Design, captures: Array, has_latent: bool) -> None:
    """Refuse a formula that could not describe the unseen."""
    formula, heterogeneity = design.recipe.formula, design.columns_of(*HETEROGENEITY)
    plain = design.matrix[:, ~heterogeneity]
    if () not in formula.terms and not spans(plain, np.ones((len(plain), 1))):
        raise FormulaError(f"{formula.text!r} needs an intercept, which is the log of the number missed.")
    named = has_latent or any(function_of(node) in HETEROGENEITY for node in formula.used.values())
    if named and not spans(plain, np.resize(captures, len(plain))[:, None]):
        raise FormulaError(
            f"In {formula.text!r} the heterogeneity term needs captures beside it, "
            "or every list's main effect. It describes spread around them."
        )
