"""Huggins' likelihood of capture histories, conditional on each unit's being caught."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import log_softmax, logsumexp, ndtri

from capglm.likelihoods.conditional import Weights, conditional_profile
from capglm.likelihoods.jet import Array
from capglm.likelihoods.linalg import BLOCK, dependencies, triangular_factor
from capglm.likelihoods.links import LINKS, Curve
from capglm.likelihoods.maximum import Maximum, Problem, beats, solve
from capglm.likelihoods.newton import Derivatives
from capglm.likelihoods.panel import Panel
from capglm.likelihoods.unseen import Profile, Unseen


@dataclass(frozen=True)
class Terms:
    """A log-probability for each unit, with its gradient. Hessians are only ever needed as a sum."""

    value: Array
    grad: Array
    curvature: Callable[[Array], Array]

    def __sub__(self, other: "Terms") -> "Terms":
        return Terms(
            self.value - other.value, self.grad - other.grad, lambda w: self.curvature(w) - other.curvature(w)
        )

    def complement(self) -> "Terms":
        rest = -np.expm1(self.value)
        odds = np.exp(self.value) / rest
        grad = -odds[:, None] * self.grad
        return Terms(np.log(rest), grad, lambda w: grad.T * (w / rest) @ self.grad - self.curvature(w * odds))


def _mix(classes: list[Terms]) -> Terms:
    """Return the log of the sum over classes, each weighted by its odds. The odds' own sum always cancels."""
    if len(classes) == 1:
        return classes[0]
    values = np.array([terms.value for terms in classes])
    total = np.logaddexp.reduce(values)
    parts = list(zip(np.exp(values - total), classes, strict=True))
    mean = np.sum([share[:, None] * terms.grad for share, terms in parts], axis=0)

    def curvature(weights: Array) -> Array:
        spreads = ((weights * share, terms, terms.grad - mean) for share, terms in parts)
        return np.sum([terms.curvature(w) + gap.T * w @ gap for w, terms, gap in spreads], axis=0)

    return Terms(total, mean, curvature)


@dataclass(frozen=True)
class Chances:
    """The capture probabilities of some units.

    The parameters are the coefficients, and then each later class's shift and its log-odds against the first.
    """

    link: str
    classes: int
    unmarked: Panel
    marked: Panel | None
    """None if marking makes no difference."""

    def __getitem__(self, rows: Array | slice) -> "Chances":
        return replace(self, unmarked=self.unmarked[rows], marked=self.marked and self.marked[rows])

    @property
    def panels(self) -> list[Panel]:
        return [self.unmarked, self.marked] if self.marked else [self.unmarked]

    @property
    def width(self) -> int:
        return self.unmarked.unit.shape[1]

    def factor(self) -> Array:
        return triangular_factor(np.vstack([panel.factor() for panel in self.panels]))

    def rebased(self, basis: Array) -> "Chances":
        return replace(
            self, unmarked=self.unmarked.rebased(basis), marked=self.marked and self.marked.rebased(basis)
        )

    def shifts_and_odds(self, params: Array) -> Array:
        return np.append([0.0, 0.0], params[self.width :]).reshape(-1, 2)

    def curves(self, params: Array) -> Iterator[list[tuple[Curve, Curve]]]:
        """Yield, for each class, the link's curves in each panel."""
        etas = [panel.predictor(params[: self.width]) for panel in self.panels]
        for shift, _ in self.shifts_and_odds(params):
            yield [LINKS[self.link](eta + shift) for eta in etas]

    def summed(self, pieces: list[tuple[Panel, Curve]], group: int, size: int) -> Terms:
        """Add log-probabilities over the occasions, for a unit of one class."""
        width, shift = self.width, self.width + 2 * group - 2
        grad = np.zeros((len(self.unmarked.unit), size))
        for panel, (_, first, _) in pieces:
            grad[:, :width] += panel.gradients(first)
            if group:
                grad[:, shift] += first.sum(axis=1)

        def curvature(weights: Array) -> Array:
            hessian = np.zeros((size, size))
            for panel, (_, _, second) in pieces:
                weighted = weights[:, None] * second
                hessian[:width, :width] += panel.gram(weighted)
                if group:
                    hessian[shift, :width] += panel.gradients(weighted).sum(axis=0)
                    hessian[:width, shift] = hessian[shift, :width]
                    hessian[shift, shift] += weighted.sum()
            return hessian

        return Terms(np.sum([curve[0].sum(axis=1) for _, curve in pieces], axis=0), grad, curvature)

    def mixed(self, classes: list[Terms], params: Array) -> Terms:
        odds, unit = self.shifts_and_odds(params)[:, 1], np.eye(len(params))
        later = [
            Terms(terms.value + odds[c], terms.grad + unit[self.width + 2 * c - 1], terms.curvature)
            for c, terms in enumerate(classes)
            if c
        ]
        return _mix([classes[0], *later])

    def log_missed(self, params: Array) -> Terms:
        """Return the log of the number of unseen units that each unit stands for."""
        unmarked = replace(self, marked=None)
        never = [
            self.summed([(self.unmarked, curves[0][1])], c, len(params))
            for c, curves in enumerate(unmarked.curves(params))
        ]
        return self.mixed(never, params) - self.mixed([terms.complement() for terms in never], params)

    def probabilities(self, params: Array, marked: bool) -> Array:
        """Return the chance of capture on each occasion, averaged over the classes."""
        shares = np.exp(log_softmax(self.shifts_and_odds(params)[:, 1]))
        return np.tensordot(
            shares, [np.exp(curves[-1 if marked else 0][0][0]) for curves in self.curves(params)], 1
        )

    def moments(self, params: Array, removal: bool) -> tuple[Array, Array]:
        """Return the mean and variance, given capture, of the number of captures or occasion of removal."""
        log_first, means, variances = [], [], []
        for curves, (_, odds) in zip(self.curves(params), self.shifts_and_odds(params), strict=True):
            (log_p, *_), (log_q, *_) = curves[0]
            log_first.append(odds + log_p + log_q.cumsum(axis=1) - log_q)
            again = np.exp(curves[-1][0][0]) * (not removal)
            later = [x[:, ::-1].cumsum(axis=1)[:, ::-1] - x for x in (again, again * (1 - again))]
            means.append(1 + later[0] + removal * np.arange(again.shape[1]))
            variances.append(later[1])
        first = np.exp(np.hstack(log_first) - logsumexp(np.hstack(log_first), axis=1, keepdims=True))
        mean = (first * np.hstack(means)).sum(axis=1)
        return mean, (first * (np.hstack(variances) + (np.hstack(means) - mean[:, None]) ** 2)).sum(axis=1)


@dataclass(frozen=True)
class HugginsLikelihood:
    """The units' histories. In a removal a unit is followed only up to its capture."""

    chances: Chances
    caught: Array
    freq: Array
    removal: bool

    def rows(self, rows: Array | slice) -> "HugginsLikelihood":
        return replace(self, chances=self.chances[rows], caught=self.caught[rows], freq=self.freq[rows])

    @cached_property
    def _blocks(self) -> list["HugginsLikelihood"]:
        step = max(BLOCK // self.caught.shape[1], 200)
        return [self.rows(slice(start, start + step)) for start in range(0, len(self.freq), step)]

    @cached_property
    def _masks(self) -> list[tuple[Array, Array]]:
        """For each panel, where a unit that it describes was caught, and where it was missed."""
        marked = self.caught.cumsum(axis=1) > self.caught
        at_risk = [~marked, marked] if self.chances.marked else [~marked | (not self.removal)]
        return [((rows & self.caught).astype(float), (rows & ~self.caught).astype(float)) for rows in at_risk]

    def terms(self, params: Array) -> Terms:
        """Return the log-likelihood of one unit of each row."""
        chances, histories, seen = self.chances, [], []
        for c, curves in enumerate(chances.curves(params)):
            pieces = [
                (panel, (hit * p[0] + miss * q[0], hit * p[1] + miss * q[1], hit * p[2] + miss * q[2]))
                for panel, (hit, miss), (p, q) in zip(chances.panels, self._masks, curves, strict=True)
            ]
            histories.append(chances.summed(pieces, c, len(params)))
            seen.append(chances.summed([(chances.unmarked, curves[0][1])], c, len(params)).complement())
        return chances.mixed(histories, params) - chances.mixed(seen, params)

    def derivatives(self, params: Array) -> Derivatives:
        value, score, hessian = 0.0, np.zeros(len(params)), np.zeros((len(params), len(params)))
        for block in self._blocks:
            terms = block.terms(params)
            value += float(block.freq @ terms.value)
            score += block.freq @ terms.grad
            hessian += terms.curvature(block.freq)
        return value, score, hessian

    def _rescaled(self) -> tuple["HugginsLikelihood", Array]:
        factor = self.chances.factor()
        basis = (
            solve_triangular(factor, np.eye(len(factor))) if not dependencies(factor) else np.eye(len(factor))
        )
        bounds = np.max([panel.rebased(basis).column_bounds() for panel in self.chances.panels], axis=0)
        basis /= np.where(bounds > 0, bounds, 1.0)
        return replace(self, chances=self.chances.rebased(basis)), basis

    def maximize(self) -> Maximum:
        scaled, basis = self._rescaled()
        return scaled._maximize().mapped(basis)

    def _maximize(self) -> Maximum:
        if self.chances.classes == 1:
            found = solve(self._problem())
            if found.is_interior and (steps := self._steps(found)):
                other = solve(Problem(self.derivatives, steps), self._start())
                return other if beats(other.loglike, found.loglike) else found
            return found
        simple = replace(self, chances=replace(self.chances, classes=1))._maximize()
        found = solve(self._problem(), np.append(self._start(), [0.0, 0.0]))
        # Two occasions give three histories, and so cannot show whether there is a second class.
        if beats(found.loglike, simple.loglike) or self.caught.shape[1] == 2:
            return found
        return simple.extended([0.0, 0.0])

    def _start(self, lift: float = 0.0) -> Array:
        """Give every unit on every occasion about the same, plausible, chance of capture."""
        t, link = self.caught.shape[1], self.chances.link
        hits, misses = (sum(self.freq @ mask[k].sum(axis=1) for mask in self._masks) for k in (0, 1))
        p = np.clip(0.8 * hits / (hits + misses), 0.3 / t, 0.8)
        eta = (
            lift + {"logit": np.log(p / (1 - p)), "cloglog": np.log(-np.log1p(-p)), "probit": ndtri(p)}[link]
        )
        sample = self.chances[:: len(self.freq) // 2000 + 1].panels
        return _nearest(sample, [eta - panel.offset for panel in sample])

    def _steps(self, found: Maximum) -> list[Array]:
        """Return starts near another kind of supremum, which a local maximum can hide.

        If the units at one extreme of the covariates were all caught at once, a step that gives them a
        chance of 1 and the rest a chance near 0 fits them perfectly. That wins only when N rests on a weak
        decline in first captures.
        """
        if not (self.removal or self.chances.marked):
            return []
        sample, early = self.chances[:: len(self.freq) // 2000 + 1].panels, self.caught[:, 0]

        def moved(panels: list[Panel], change: Array) -> Array:
            changes = [
                np.broadcast_to(change * (k == 0), panel.offset.shape) for k, panel in enumerate(panels)
            ]
            return found.params + _nearest(panels, changes)

        decline = found.loglike - self.derivatives(moved(sample, np.array(-12.0)))[0]
        if early.all() or not decline < 10 + 0.1 * np.log(self.caught.shape[1]) * min(self.freq.sum(), 200):
            return []
        units = self.chances.unmarked.unit - self.chances.unmarked.unit.mean(axis=0)
        outermost = units[early][np.argsort(-(units[early] ** 2).sum(axis=1))[:30]]
        axes = np.eye(len(found.params))
        scores = units @ np.vstack([found.params, axes, -axes, outermost]).T
        scores -= scores[~early].max(axis=0)
        beyond, starts = self.freq @ (scores > 1e-9), []
        for score in (scores[:, j] for j in np.argsort(-beyond)[:3] if beyond[j]):
            step = score / max(score[score > 1e-9].min(), np.ptp(score) / 100) * 4 - 2
            starts.append(
                moved(self.chances.panels, (step - self.chances.unmarked.unit @ found.params)[:, None])
            )
        return starts

    def _problem(self) -> Problem:
        if self.chances.classes == 1:
            return Problem(self.derivatives, [self._start()])
        scale = 0.6 if self.chances.link == "probit" else 1.0
        # Most units shy and a few bold, an even split, and the reverse.
        layouts = (
            (-0.5, 1.5, -1.5),
            (-1.0, 2.0, 0.0),
            (-2.0, 2.5, 1.5),
            (-0.3, 3.0, -3.5),
            (-2.5, 3.0, -1.5),
            (-4.0, 4.0, 2.5),
            (0.0, 6.0, -4.0),
        )
        starts = [
            np.append(self._start(scale * lift), [scale * shift, odds]) for lift, shift, odds in layouts
        ]
        return Problem(self.derivatives, starts)

    def unseen(self, maximum: Maximum) -> Unseen:
        with np.errstate(all="ignore"):
            log_missed, grad = log_missed_at(self.chances, maximum)
            r = np.exp(log_missed)
            missed = self.freq * r
            slopes = np.where(np.isfinite(missed), missed, 0.0)[:, None] * grad
            return Unseen(self.freq, missed, missed * (1 + r), lambda rows: slopes[rows].sum(axis=0))

    def profile(self, maximum: Maximum, rows: Array | slice) -> Profile:
        scaled, basis = self._rescaled()
        problem, group = scaled._problem(), scaled.rows(rows)
        first = problem.starts[0]
        if maximum.is_interior and not maximum.collapsed:
            first = np.append(
                np.linalg.solve(basis, maximum.params[: len(basis)]), maximum.params[len(basis) :]
            )
        return conditional_profile(
            problem, lambda params: _Weights(group.chances.log_missed(params)), group.freq, first
        )


def _nearest(panels: list[Panel], targets: list[Array]) -> Array:
    """Return the coefficients whose predictors, without offsets, come closest to the targets."""
    gram = np.sum([panel.gram(np.ones(panel.offset.shape)) for panel in panels], axis=0)
    cross = [panel.gradients(target).sum(axis=0) for panel, target in zip(panels, targets, strict=True)]
    return np.linalg.lstsq(gram, np.sum(cross, axis=0), rcond=1e-9)[0]


def log_missed_at(chances: Chances, maximum: Maximum) -> tuple[Array, Array]:
    """Return log r at the maximum, even if that lies at infinity, and its gradient."""
    step = max(BLOCK // chances.unmarked.offset.shape[1], 200)
    blocks = [
        chances[start : start + step].log_missed(maximum.params)
        for start in range(0, len(chances.unmarked.unit), step)
    ]
    value, grad = (
        np.concatenate([terms.value for terms in blocks]),
        np.vstack([terms.grad for terms in blocks]),
    )
    return value + (0.0 if maximum.is_interior else maximum.limit(grad)), grad


class _Weights(Weights):
    def __init__(self, terms: Terms) -> None:
        self.terms, self.log_missed = terms, terms.value

    def gradient(self, coefficients: Array) -> Array:
        return coefficients @ self.terms.grad

    def hessian(self, first: Array, second: Array) -> Array:
        return self.terms.curvature(first) + self.terms.grad.T * second @ self.terms.grad
