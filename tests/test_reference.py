"""Stored answers from R packages and from direct maximisation. See tests/reference/README.md."""

import json
import math
import warnings

import pandas as pd
import pytest
from helpers import ROOT, load, models_disagree

import capglm as cg

CASES = [
    pytest.param(case, id=f"{path.stem}-{number}")
    for path in sorted((ROOT / "tests/reference").glob("*-*.json"))
    for number, case in enumerate(json.loads(path.read_text()))
]


def frame(data):
    return pd.DataFrame(data) if isinstance(data, dict) else load(data)


def check(found, expected, rtol):
    for name, want in expected.items():
        if isinstance(want, dict):
            check(found[name], want, rtol)
        elif name in ("status", "df_resid", "models"):
            assert found[name] == want
        elif name in ("llf", "aic", "bic", "deviance"):
            assert found[name] == pytest.approx(want, abs=0.005, rel=1e-6), name
        else:
            assert found[name] == pytest.approx(want, rel=rtol, abs=1e-5), name


def answers(case):
    options = {
        key: math.inf if value == "inf" else load(value["table"]) if isinstance(value, dict) else value
        for key, value in case["options"].items()
    }
    function, data = getattr(cg, case["model"]), frame(case["data"])
    if case["model"] == "closed_models":
        return cg.compare(function(data, **options)).T
    if case["model"] == "search":
        return (table := function(data, **options)).iloc[0].to_dict() | {"models": len(table)}
    fit = function(case["formula"], data, **options).fit(**case.get("fit", {}))
    return (
        fit.glance().iloc[0].to_dict()
        | fit.popsize(**case.get("popsize", {})).to_dict()
        | {"params": fit.params}
    )


@models_disagree
@pytest.mark.parametrize("case", CASES)
def test_reference_case(case):
    with warnings.catch_warnings():
        if case["expect"].get("status", "ok") != "ok" or "formula" not in case:
            warnings.simplefilter("ignore", cg.EstimateWarning)
        found = answers(case)
    check(found, case["expect"], case.get("rtol", 2e-4))
