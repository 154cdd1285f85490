"""Stored answers from R packages and from direct maximisation. See tests/reference/README.md."""

import json
import math
import warnings

import pandas as pd
import pytest
from helpers import ROOT, load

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
        elif name in ("status", "df_resid"):
            assert found[name] == want
        elif name in ("llf", "aic", "bic", "deviance"):
            assert found[name] == pytest.approx(want, abs=0.005, rel=1e-6), name
        else:
            assert found[name] == pytest.approx(want, rel=rtol, abs=1e-5), name


@pytest.mark.parametrize("case", CASES)
def test_reference_case(case):
    options = {key: math.inf if value == "inf" else value for key, value in case["options"].items()}
    with warnings.catch_warnings():
        if case["expect"].get("status", "ok") != "ok":
            warnings.simplefilter("ignore", cg.EstimateWarning)
        fit = getattr(cg, case["model"])(case["formula"], frame(case["data"]), **options).fit(
            **case.get("fit", {})
        )
    found = fit.glance().iloc[0].to_dict() | fit.popsize(**case.get("popsize", {})).to_dict()
    check(found | {"params": fit.params}, case["expect"], case.get("rtol", 2e-4))
