"""Rerun the simulation tables of the four journal papers, and set our figures beside the printed ones.

python tests/benchmarks/papers.py                           every table, as in docs/papers.md
python tests/benchmarks/papers.py liu-yip-1 --nrep 10000    one, at the paper's own number of runs
"""

import argparse
import math

import numpy as np
from printed import TABLES

import capglm as cg


def statistic(name, runs, size, z):
    """Compute one figure from an array of estimates, standard errors, limits and successes."""
    estimate, se, lower, upper, _ = runs[runs[:, 4] == 1].T
    if name.endswith(" under 1000"):
        name, se, estimate = name.removesuffix(" under 1000"), se[estimate < 1000], estimate[estimate < 1000]
    return {
        "mean": estimate.mean,
        "median": lambda: np.median(estimate),
        "sd": estimate.std,
        "mean se": se.mean,
        "rmse": lambda: math.sqrt(((estimate - size) ** 2).mean()),
        "failures": lambda: 100 - 100 * runs[:, 4].mean(),
        "coverage": lambda: (
            100
            * (
                (abs(estimate - size) <= z * se).mean()
                if z
                else ((lower <= size) & (size <= upper)).sum() / len(runs)
            )
        ),
    }[name]()


def rerun(table, row, nrep, seed, n_jobs=1):
    """Yield each estimator with our figures, their Monte Carlo errors, the printed ones, and which differ."""
    estimators = {name: estimator for name, (estimator, _) in row.estimators.items()}
    found = cg.study(row.generate, estimators, row.size, nrep, seed, n_jobs, details=True, progress=False)
    found["ok"], rng = found["status"] == "ok", np.random.default_rng(0)
    for name, (_, printed) in row.estimators.items():
        runs, cells = (
            found.loc[found["estimator"] == name, ["estimate", "se", "lower", "upper", "ok"]].to_numpy(float),
            [],
        )
        for figure, theirs in zip(table.figures, printed, strict=False):
            ours = statistic(figure, runs, row.size, table.z)
            error = np.std([statistic(figure, rng.choice(runs, nrep), row.size, table.z) for _ in range(100)])
            share = figure in ("coverage", "failures")
            # Both runs have error. A share near 0 or 100 has more than resampling shows, and print is
            # rounded.
            margin = 3 * max(error, 100 / nrep * share) * math.sqrt(1 + nrep / table.printed_runs)
            cells.append(
                (ours, error, theirs, abs(ours - theirs) > margin + (0.5 if share and table.z == 2 else 0.05))
            )
        yield name, cells


def cell(ours, error, theirs, differs):
    if math.isnan(theirs):
        return ""
    digits = 0 if ours > 1000 else 2 if 0 < error < 0.1 else 1
    text = f"{ours:,.{digits}f} ± {error:,.{digits}f} ({theirs:,g})"
    return f"**{text}**" if differs else text


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--nrep", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    for key in args.tables:
        table, nrep = TABLES[key], args.nrep or TABLES[key].runs
        print(f"\n### {table.title}\n\n{nrep:,} runs for each row.\n")
        print(
            f"| Setting | Estimator | {' | '.join(table.figures)} |\n{'| --- ' * (len(table.figures) + 2)}|"
        )
        for number, row in enumerate(table.rows):
            for name, cells in rerun(table, row, nrep, [list(TABLES).index(key), number], args.jobs):
                texts = [cell(*found) for found in cells] + [""] * (len(table.figures) - len(cells))
                print(f"| {row.setting} | {name} | {' | '.join(texts)} |", flush=True)
