"""Saved and pickled fits."""

import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from cases import fitted
from helpers import ROOT, figures, load
from numpy.testing import assert_allclose

import capglm as cg

STORED = json.loads((ROOT / "tests/saved/expected.json").read_text())


@pytest.mark.parametrize("how", ["save", "pickle"])
def test_a_loaded_fit_is_the_same_and_loading_evaluates_no_formula(case, fit, how, tmp_path, monkeypatch):
    fit.save(path := tmp_path / "fit")
    with monkeypatch.context() as patch:
        patch.delattr("capglm.formula.syntax._Parser")
        patch.delattr("capglm.formula.evaluate.Evaluator.__init__")
        loaded = cg.load_fit(path) if how == "save" else pickle.loads(pickle.dumps(fit))
        assert str(loaded.summary()) == str(fit.summary())
    assert (type(loaded), type(loaded.model)) == (type(fit), type(fit.model))
    new = case.data.head().assign(marked=1)
    pd.testing.assert_frame_equal(
        loaded.get_prediction(new).summary_frame(), fit.get_prediction(new).summary_frame()
    )
    pd.testing.assert_series_equal(loaded.resid_pearson, fit.resid_pearson, check_index_type=False)
    assert loaded.simulate(1).to_dict("list") == fit.simulate(1).to_dict("list")
    assert cg.compare([loaded, fit])["weight"].tolist() == [0.5, 0.5]


@pytest.mark.parametrize("file", STORED)
def test_files_of_every_format_still_open(file):
    """These files are never regenerated. A new format adds its own."""
    path, expected = ROOT / "tests/saved" / file, STORED[file]
    fit = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else cg.load_fit(path)
    profile = fit.popsize(method="profile")
    assert_allclose([*figures(fit), profile.lower, profile.upper], expected["figures"], rtol=1e-6)
    assert_allclose(np.ravel(fit.predict(expected["row"])), expected["predicted"], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::capglm.EstimateWarning")
def test_statuses_options_and_standard_models_survive():
    mice = load("harvest_mouse")
    fits = [
        *cg.closed_models(load("deer_mouse"), lists="y1:y6").values(),
        cg.frequency("freq ~ captures + normal(captures)", mice, occasions=14).fit(
            compat="Rcapture", cov_type="HC1"
        ),
        cg.loglinear(
            "freq ~ A*C + B",
            {"A": [1, 0, 0, 1], "B": [0, 1, 0, 1], "C": [0, 0, 1, 0], "freq": [20, 15, 10, 4]},
            lists="A:C",
        ).fit(),
        *(cg.depletion("catch ~ 1", {"catch": catch}).fit() for catch in ([4, 2, 0], [0, 0], [1, 9])),
        cg.truncated("captures ~ 1", load("immigrants"), freq="freq", family="negbin").fit(),
    ]
    for fit in fits:
        assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_any_column_and_what_transforms_learned_survive():
    birds = load("prinia")
    birds = birds.assign(
        size=pd.cut(birds["length"], 3),
        day=pd.Timestamp("2020-01-01", tz="Asia/Hong_Kong") + pd.to_timedelta(birds.index % 9, unit="D"),
        note=[[1], None, "a"] * 50 + [2.5],
        n=pd.array([1, None] * 75 + [2]),
    ).set_index(["y01", "y02"])
    fit = cg.truncated("captures ~ size + ns(length, 2) + scale(day) + np.exp(fat)", birds).fit()
    loaded = pickle.loads(pickle.dumps(fit))
    assert_allclose(loaded.predict(birds.tail()), fit.predict(birds.tail()))
    pd.testing.assert_frame_equal(loaded.popsize_by("size"), fit.popsize_by("size"))


def test_a_users_function_is_asked_for_and_never_guessed(tmp_path):
    context = {"sqrt": lambda k: k**1.5}
    fit = cg.frequency(
        "freq ~ captures + sqrt(captures)", load("harvest_mouse"), occasions=14, context=context
    ).fit()
    fit.save(path := tmp_path / "fit")
    assert cg.load_fit(path).popsize(method="profile") == fit.popsize(method="profile")
    with pytest.raises(cg.FormulaError, match="context="):
        cg.load_fit(path).predict({"captures": [2]})
    assert cg.load_fit(path, context=context).predict({"captures": [2]}).iloc[0] == pytest.approx(
        fit.fittedvalues[2]
    )


def test_damage_and_a_newer_format(tmp_path):
    fitted("M0").save(path := tmp_path / "fit")
    whole = path.read_bytes()
    for content in (b"", whole[:-40], whole[:200] + bytes([whole[200] ^ 1]) + whole[201:], pickle.dumps([1])):
        path.write_bytes(content)
        with pytest.raises(cg.DataError, match="damaged, or is not a saved"):
            cg.load_fit(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("record.json", '{"format": 2}')
    with pytest.raises(cg.DataError, match="version 2, from a newer capglm"):
        cg.load_fit(path)
