"""The simulation tables of the four journal papers: each row's design, estimators and printed figures.

Shares are in percent. Where a scan had lost a decimal point, it is restored from the neighbouring rows.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
from scipy.special import expit

import capglm as cg


@dataclass(frozen=True)
class Row:
    setting: str
    size: int
    generate: Callable
    estimators: dict
    """From a name to the estimator and its printed figures."""


@dataclass(frozen=True)
class Table:
    title: str
    figures: tuple
    rows: list
    runs: int
    printed_runs: int
    z: float | None = None
    """Coverage is of the estimate plus or minus z standard errors, among the successes. With None it is of
    the log interval, and a failure is a miss."""


def trapping_row(setting, size, traps, rate, occasions, design, estimators, theta=1.0):
    study = {"duration": 1, "occasions": occasions, "design": design}
    fits = {
        "rm": lambda log: cg.trapping("time ~ 1", log, traps=traps, **study).fit(),
        "rc2": lambda log: cg.trapping("time ~ marked", log, traps=traps, **study).fit(),
        "mt1": lambda log: cg.martingale("time ~ 1", log, held=True).fit(),
        "mt2": lambda log: cg.martingale("time ~ marked", log, held=True).fit(),
        "M0": lambda log: cg.frequency(
            "~ captures", {"captures": log["id"].value_counts()}, occasions=occasions
        ).fit(),
        "Moran": lambda log: cg.depletion(
            "catch ~ 1", {"catch": [(log["occasion"] == j + 1).sum() for j in range(occasions)]}
        ).fit(),
        "With traps": lambda log: cg.trapping("time ~ 1", log, traps=traps, **study).fit(
            cov_type="martingale"
        ),
        "Ignoring traps": lambda log: cg.trapping("time ~ 1", log, traps=math.inf, **study).fit(),
    }
    fits["rc1"] = fits["rm"]
    return Row(
        setting,
        size,
        lambda rng: cg.simulate.trapping(size, rate=rate, traps=traps, theta=theta, seed=rng, **study),
        {name: (fits[name], printed) for name, printed in estimators.items()},
    )


def numbers(text):
    """Read rows of numbers, in which a dash is a figure that the paper leaves out."""
    return [
        [math.nan if x == "-" else x if x[0].isalpha() else float(x) for x in line.split()]
        for line in text.strip().splitlines()
    ]


LIU_YIP_1 = numbers("""
100 80 .05 108.16 160.81 161.92 88.89 .03
100 80 .10 104.84 27.36 19.92 90.22 .02
100 100 .05 108.40 13.20 10.39 90.26 0
100 100 .10 100.07 5.65 5.60 90.85 0
100 120 .05 99.66 5.18 5.32 91.21 0
100 120 .10 99.54 2.01 2.62 93.64 .12
500 300 .003 711.76 2484.09 5694.10 86.31 1.08
500 300 .01 520.91 112.14 103.05 91.08 0
500 300 .02 521.24 99.28 88.89 92.76 0
500 400 .003 535.97 399.31 274.13 89.61 0
500 400 .01 504.76 43.22 42.61 93.54 0
500 400 .02 503.40 31.64 30.85 94.37 0
500 500 .003 512.10 85.77 80.70 91.52 0
500 500 .01 500.87 21.39 21.32 94.22 0
500 500 .02 500.24 11.95 11.85 94.24 0
500 600 .003 503.77 53.34 51.64 92.56 0
500 600 .01 499.84 11.47 11.50 94.12 0
500 600 .02 499.59 4.48 4.59 94.29 0""")
LIU_YIP_2 = numbers("""
100 .057 86.16 2.36 19.23
200 .0135 91.80 5.06 0
400 .0055 95.46 6.87 0
600 .0035 96.94 7.44 0
1000 .002 98.04 8.31 0""")
YIP_XI_LIU_1 = numbers("""
200 .0025 100 5 207.3 53.6 44.9 95.0 0
200 .0025 100 6 202.4 26.9 26.5 95.9 0
200 .0025 100 7 201.0 20.1 18.8 94.1 0
200 .0025 150 5 200.1 16.4 15.9 94.5 0
200 .0025 200 5 199.5 8.3 8.4 95.5 0
500 .001 200 5 516.0 114.1 98.8 95.2 0
500 .001 200 6 504.2 63.7 62.1 95.5 0
500 .001 200 7 503.2 46.1 45.4 95.6 0
500 .001 300 5 501.7 39.2 39.2 95.8 0
500 .001 400 5 500.2 21.8 21.6 95.1 0""")
YIP_XI_LIU_2 = numbers("""
500 .0005 500.8 35.3 34.0 35.3 518.5 39.0 40.1 43.2
300 .0009 501.7 33.5 32.8 33.5 533.7 39.4 43.4 51.8
200 .0015 501.5 32.1 30.9 32.1 556.4 42.1 48.9 70.4
100 .0040 502.5 32.4 32.0 32.5 697.7 66.3 108.7 208.5""")
# The marked animals' rate over the unmarked's, and the figures for 200 traps and then 100, at 6 occasions and
# 10.
YIP_XI_LIU_5 = numbers("""
.5 rc1 760.8 269.8 .1 0 670.5 173.1 0 0 769.8 279.7 .1 0 673.9 176.7 0 0
.5 rc2 506.1 72.1 95.5 0 501.1 24.0 95.4 0 508.5 79.3 95.4 0 501.0 25.4 95.3 0
2 rc1 373.0 128.0 0 0 416.9 83.7 0 0 360.6 140.5 0 0 400.8 99.9 0 0
2 rc2 513.3 94.8 94.4 0 501.0 30.1 94.7 0 525.3 125.7 96.6 0 504.1 45.4 94.9 0
1 M0 500.5 30.0 94.8 0 499.2 15.4 94.9 0 500.1 32.4 95.6 0 499.8 16.9 94.8 0
1 rc1 500.5 29.8 95.2 0 499.2 15.1 95.1 0 500.5 32.4 95.5 0 499.8 16.6 95.6 0
1 rc2 509.8 82.8 95.9 0 499.6 25.8 95.0 0 514.4 97.7 96.4 .1 501.1 31.8 94.8 0
1 mt1 500.7 29.9 95.2 0 499.2 15.1 94.8 0 500.6 32.4 95.6 0 499.8 16.6 95.6 0
1 mt2 - - - 19.8 502.4 45.8 94.2 .8 - - - 24.8 505.3 54.2 94.8 1.5
.95 rc1 514.2 33.8 93.2 0 509.1 18.3 89.4 0 515.8 37.8 92.7 0 509.7 20.0 90.5 0
.95 rc2 510.9 76.2 95.7 0 501.6 26.7 95.2 0 518.1 92.7 95.8 0 502.0 31.8 94.6 0
1.05 rc1 487.8 30.5 92.5 0 491.6 16.6 92.4 0 488.3 33.0 93.6 0 491.3 18.7 92.0 0
1.05 rc2 508.9 72.4 96.0 0 498.9 26.3 95.9 0 516.5 96.2 95.6 0 501.2 31.6 95.8 0
0 rm 504.2 62.8 95.5 0 500.7 22.3 94.5 0 508.0 65.5 94.7 0 500.3 19.4 95.2 0""")
YIP_XI_LIU_6 = numbers("""
200 .001 14 10.3 10.2 9.07 9.20
200 .001 16 7.38 7.45 7.29 7.43
200 .001 18 5.68 5.61 6.07 6.08
100 .0025 11 15.1 15.1 14.6 14.8
100 .0025 12 12.2 12.1 12.9 13.1
100 .0025 13 9.98 9.91 11.7 11.7""")
# The true theta and the one assumed, and the figures at P = 0.3, 0.5 and 0.9.
YIP_1 = numbers("""
1.5 .5 1081.3 283.0 290.9 9 924.7 121.3 128.3 0 614.5 21.4 26.5 0
1.5 1 581.0 142.5 145.2 99 530.6 61.4 63.6 47 445.3 11.3 12.4 2
1.5 1.5 415.2 95.6 96.7 93 402.1 41.4 42.2 96 399.3 8.4 8.0 92
1.5 1.7 376.4 84.5 85.3 85 372.5 36.7 37.2 82 390.2 7.8 7.1 68
1.5 2 332.9 72.1 72.5 67 339.7 31.5 31.6 46 381.0 7.2 6.0 18
1 .5 745.8 168.6 161.8 37 660.1 71.5 73.3 0 502.0 13.3 16.1 0
1 .8 496.6 105.9 101.0 97 464.8 45.6 45.6 79 422.0 9.1 9.7 35
1 1 413.9 85.0 80.7 94 401.0 36.9 36.5 95 399.5 7.9 7.7 93
1 1.5 304.6 57.1 53.8 48 318.3 25.6 24.4 15 375.4 6.7 5.2 1
1 2 250.8 43.2 40.4 13 279.1 20.1 18.4 0 367.0 6.4 4.1 0
.5 .3 619.4 100.0 99.0 35 571.5 46.7 49.6 2 468.0 10.0 12.4 0
.5 .4 484.6 75.6 74.2 89 462.9 36.0 37.2 62 422.9 8.3 9.1 26
.5 .5 404.0 61.0 59.4 95 398.7 29.6 29.7 94 399.2 7.4 7.2 95
.5 1 245.1 31.9 29.8 3 276.1 17.3 15.1 0 365.7 6.3 3.9 0
.5 1.5 194.2 22.4 20.0 0 240.1 13.7 10.4 0 360.8 6.2 2.9 0""")
YIP_2 = numbers("""
.3 1.5 270.6 113.4 516.7 77 67 388.9 85.8 84.8 87
.3 1 245.1 105.9 326.4 60 51 404.0 81.6 76.4 97
.3 .5 239.5 96.7 222.5 53 42 402.3 60.1 58.0 94
.5 1.5 370.7 142.8 264.0 72 25 399.8 40.9 41.4 96
.5 1 368.9 125.5 219.2 75 24 399.3 35.8 35.8 95
.5 .5 366.7 102.5 157.6 77 24 398.2 30.2 29.4 94
.7 1.5 420.3 94.4 106.0 88 3 400.0 21.3 20.8 93
.7 1 412.1 81.0 84.5 88 2 399.5 18.2 18.8 94
.7 .5 405.4 66.0 64.6 90 3 399.7 16.4 16.5 95
.9 1.5 400.5 17.2 16.5 92 0 399.3 8.4 8.0 93
.9 1 400.2 15.9 15.2 91 0 399.5 8.0 7.7 93
.9 .5 399.9 14.1 13.8 94 0 399.2 7.4 7.2 95""")
HUGGINS_YIP_2 = numbers("""
4 836.8 304.8 336.8 126.6 137.7 88 206.3
6 340.5 279.5 324.3 79.4 72.0 90 232.1
8 319.2 286.2 316.6 59.4 45.6 92 246.6""")


def banding_row(share, theta, estimators):
    def fit(assumed):
        if assumed is None:
            return lambda log: cg.martingale("time ~ marked", log).fit()
        return lambda log: cg.martingale("time ~ 1", log, theta=assumed).fit(compat="Yip2000")

    return Row(
        f"P = {share:g}, θ = {theta:g}",
        400,
        lambda rng: cg.simulate.martingale(400, rate=-math.log(1 - share), theta=theta, seed=rng),
        {
            f"Assuming {key:g}" if key else "Estimating θ": (fit(key), printed)
            for key, printed in estimators.items()
        },
    )


def removal_row(t, printed):
    def generate(rng):
        units = pd.DataFrame({"sex": rng.integers(2, size=300), "wt": rng.normal(3, 1, 300)})
        env = rng.normal(2, 1, t)
        p = expit((1.5 * units["wt"] - units["sex"] - 7).to_numpy()[:, None] + env)
        return cg.simulate.removal(units, p=p, seed=rng), {"env": env}

    def seen(data):
        return cg.PopulationSize(len(data[0]), *[math.nan] * 3, len(data[0]), 0, math.nan, "", "ok")

    estimators = {
        "Estimate": (
            lambda data: cg.removal("occasion ~ sex + wt + env", data[0], occasions=data[1]).fit(),
            printed[:-1],
        ),
        "Number caught": (seen, printed[-1:]),
    }
    return Row(f"{t} occasions", 300, generate, estimators)


def table_5():
    for part, (traps, rate, t) in enumerate(
        [(200, 0.001, 6), (200, 0.001, 10), (100, 0.0025, 6), (100, 0.0025, 10)]
    ):
        for ratio in (0.5, 2, 1, 0.95, 1.05, 0):
            printed = {row[1]: row[2 + 4 * part : 6 + 4 * part] for row in YIP_XI_LIU_5 if row[0] == ratio}
            setting = f"m = {traps}, K = {t}, " + (f"β = {ratio:g}α" if ratio else "removal")
            yield trapping_row(
                setting, 500, traps, rate, t, "recapture" if ratio else "removal", printed, 1 / (ratio or 1)
            )


ALL = ("mean", "sd", "mean se", "coverage", "failures")
TABLES = {
    "liu-yip-1": Table(
        "Liu and Yip (2003), Table 1",
        ALL,
        [
            trapping_row(
                f"{j}: N = {size:g}, m = {m:g}, λ = {rate}",
                int(size),
                m,
                rate,
                1,
                None,
                {"With traps": printed},
            )
            for j, (size, m, rate, *printed) in enumerate(LIU_YIP_1, 1)
        ],
        2000,
        10_000,
        1.96,
    ),
    "liu-yip-2": Table(
        "Liu and Yip (2003), Table 2",
        ("mean", "sd", "failures"),
        [
            trapping_row(f"m = {m:g}, λ = {rate}", 100, m, rate, 1, None, {"Ignoring traps": printed})
            for m, rate, *printed in LIU_YIP_2
        ],
        2000,
        10_000,
    ),
    "yip-xi-liu-1": Table(
        "Yip, Xi and Liu (2007), Table 1",
        ALL,
        [
            trapping_row(
                f"N = {size:g}, m = {m:g}, K = {t:g}", int(size), m, rate, int(t), "removal", {"rm": printed}
            )
            for size, rate, m, t, *printed in YIP_XI_LIU_1
        ],
        2000,
        2000,
    ),
    "yip-xi-liu-2": Table(
        "Yip, Xi and Liu (2007), Table 2",
        ("mean", "sd", "mean se", "rmse"),
        [
            trapping_row(
                f"m = {m:g}, α = {rate}",
                500,
                m,
                rate,
                6,
                "removal",
                {"rm": printed[:4], "Moran": printed[4:]},
            )
            for m, rate, *printed in YIP_XI_LIU_2
        ],
        2000,
        2000,
    ),
    "yip-xi-liu-5": Table(
        "Yip, Xi and Liu (2007), Table 5",
        ("mean", "rmse", "coverage", "failures"),
        list(table_5()),
        1000,
        2000,
    ),
    "yip-xi-liu-6": Table(
        "Yip, Xi and Liu (2007), Table 6",
        ("sd", "mean se"),
        [
            trapping_row(f"m = {m:g}, K = {t:g}", 500, m, rate, int(t), design, {name: figures})
            for m, rate, t, *printed in YIP_XI_LIU_6
            for design, name, figures in (("removal", "rm", printed[:2]), ("recapture", "rc1", printed[2:]))
        ],
        1000,
        2000,
    ),
    "yip-1": Table(
        "The paper on behavioural response, Table 1",
        ALL[:4],
        [
            banding_row(
                share, theta, {row[1]: row[2 + 4 * part : 6 + 4 * part] for row in YIP_1 if row[0] == theta}
            )
            for part, share in enumerate((0.3, 0.5, 0.9))
            for theta in (1.5, 1, 0.5)
        ],
        1000,
        1000,
        2,
    ),
    "yip-2": Table(
        "The paper on behavioural response, Table 2",
        ALL,
        [
            banding_row(share, theta, {None: printed[:5], theta: printed[5:]})
            for share, theta, *printed in YIP_2
        ],
        1000,
        1000,
        2,
    ),
    "huggins-yip-2": Table(
        "Huggins and Yip (1997), Table 2",
        ("mean", "median", "mean under 1000", "sd under 1000", "mean se under 1000", "coverage"),
        [removal_row(int(t), printed) for t, *printed in HUGGINS_YIP_2],
        1000,
        1000,
        1.96,
    ),
}
