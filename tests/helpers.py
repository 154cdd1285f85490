"""Data and oracles that several test files use. Nothing here calls capglm's likelihoods."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"
INF = math.inf


def load(name):
    """Read a shipped data set, or one that may not be redistributed and lies beside the checkout."""
    for folder in (ROOT / "data", SHARED / "test-only"):
        if (path := folder / f"{name.removesuffix('.csv')}.csv").exists():
            return pd.read_csv(path)
    pytest.skip(f"{name} may not be redistributed, and ../shared/data/test-only is absent")


def table(*freq):
    return pd.DataFrame({"captures": range(1, len(freq) + 1), "freq": freq})


def written_out(frame):
    return frame.loc[frame.index.repeat(frame["freq"])].drop(columns="freq").reset_index(drop=True)


def units(seed=0, size=300, occasions=INF, spread=0.6, level=0.0):
    """Simulate a population with a covariate, a group and a random effect, and return the units seen."""
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=size).round(1), rng.choice(["a", "b", "c"], size)
    eta = level + 0.4 * x + 0.4 * (group == "b") + spread * rng.normal(size=size)
    if occasions == INF:
        captures = rng.poisson(np.exp(eta))
    else:
        captures = rng.binomial(occasions, special.expit(eta - math.log(occasions)))
    frame = pd.DataFrame({"captures": captures, "x": x, "g": group, "effort": rng.choice([0.5, 1, 2], size)})
    return frame[frame["captures"] > 0].reset_index(drop=True)


def caught(seed=0, size=300, t=5, spread=0.0, level=-0.8, response=0.0):
    """Simulate histories y1, y2, ... with a covariate, a group, time effects and a behavioural response."""
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=size).round(1), rng.choice(["a", "b", "c"], size)
    eta = level + 0.4 * x + 0.4 * (group == "b") + spread * rng.normal(size=size)
    y = np.zeros((size, t), dtype=int)
    for j in range(t):
        y[:, j] = rng.logistic(size=size) < eta + 0.25 * math.sin(2 * j) + response * y.any(axis=1)
    frame = pd.DataFrame(y, columns=[f"y{j + 1}" for j in range(t)])
    frame = frame.assign(x=x, g=group, captures=y.sum(axis=1), first=y.argmax(axis=1) + 1)
    return frame[y.any(axis=1)].reset_index(drop=True)


def pmf(family, k, eta, phi, t):
    """Return a family's probabilities from scipy, integrating any random effect on a fine grid."""
    if family in ("poisson-lognormal", "logit-normal"):
        z = np.linspace(-10, 10, 401)
        given = "poisson" if family == "poisson-lognormal" else "binomial"
        chances = pmf(given, np.asarray(k)[..., None], np.asarray(eta)[..., None] + phi * z, 0, t)
        return integrate.simpson(chances * stats.norm.pdf(z), x=z)
    mu, p = np.exp(eta), special.expit(eta)
    return {
        "poisson": lambda: stats.poisson.pmf(k, mu),
        "geometric": lambda: stats.nbinom.pmf(k, 1, 1 / (1 + mu)),
        "negbin": lambda: stats.nbinom.pmf(k, 1 / phi, 1 / (1 + phi * mu)),
        "binomial": lambda: stats.binom.pmf(k, t, p),
        "betabinomial": lambda: stats.betabinom.pmf(k, t, p * (1 / phi - 1), (1 - p) * (1 / phi - 1)),
    }[family]()


def jacobian(function, at, step=1e-5):
    """Differentiate by central differences. The last axis of the result is the parameter."""
    at = np.asarray(at, dtype=float)
    moves = step * np.eye(len(at))
    return np.stack([(np.asarray(function(at + h)) - function(at - h)) / (2 * step) for h in moves], axis=-1)


def highest(function, start, **options):
    """Maximise by a general-purpose optimiser, and return the value and the point."""
    found = optimize.minimize(lambda x: -function(x), start, **({"method": "BFGS", "tol": 1e-9} | options))
    return -found.fun, found.x


def figures(fit):
    """What must not change when the input is only written another way."""
    size = fit.popsize()
    return [
        size.estimate,
        size.se,
        size.lower,
        size.upper,
        size.observed,
        fit.llf,
        fit.deviance,
        fit.bic,
        fit.df_resid,
    ]


models_disagree = pytest.mark.filterwarnings("ignore:Well-supported models disagree")
