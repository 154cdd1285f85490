"""From a field log to histories, and their summary."""

import numpy as np
import pandas as pd
import pytest
from helpers import caught, load

import capglm as cg


def log_of(occasions):
    """Unit u is caught on the first two occasions, and v on the last. The rows are out of order."""
    return pd.DataFrame({"id": ["v", "u", "u"], "occasion": pd.Series(occasions).iloc[[2, 1, 0]].array})


def test_round_trip_through_a_shuffled_log():
    data = caught(t=12)
    log = (
        data.reset_index()
        .melt(["index", "g"], [f"y{j}" for j in range(1, 13)])
        .query("value == 1")
        .sample(frac=1, random_state=0)
    )
    before = log.copy()
    units = (
        cg.histories(log.drop(columns="value"), id="index", occasion="variable")
        .set_index("index")
        .loc[data.index.astype(str)]
    )
    assert units["history"].tolist() == data.iloc[:, :12].astype(str).agg("".join, axis=1).tolist()
    assert units[["captures", "g"]].to_numpy().tolist() == data[["captures", "g"]].to_numpy().tolist()
    pd.testing.assert_frame_equal(log, before)


@pytest.mark.parametrize(
    "occasions",
    [
        [2, 9, 10],
        ["2", "9", "10"],
        ["night 2", "night 9", "night 10"],
        pd.to_datetime(["2019-12-31", "2020-01-01", "2020-02-01"]),
        ["2019-12-31", "2020-01-01", "2020-02-01"],
        ["31/12/2019", "01/01/2020", "01/02/2020"],
        ["12/31/19", "1/1/20", "1/2/20"],
        pd.Categorical(["spring", "autumn", "frost"], ["spring", "summer", "autumn", "frost"]),
    ],
)
def test_occasions_go_by_number_date_or_category(occasions):
    assert cg.histories(log_of(occasions))["history"].tolist() == ["110", "001"]


@pytest.mark.parametrize("occasions", [["Mon", "Wed", "Fri"], ["02/01/2020", "03/01/2020", "01/02/2020"]])
def test_an_unclear_order_must_be_listed(occasions):
    with pytest.raises(cg.DataError, match="List them in order"):
        cg.histories(log_of(occasions))
    assert cg.histories(log_of(occasions), occasions=occasions)["history"].tolist() == ["110", "001"]


@pytest.mark.parametrize("occasions", [5, range(1, 6), pd.DataFrame({"occasion": [5, 1, 3, 2, 4]})])
def test_an_occasion_with_no_captures_is_kept_when_listed(occasions):
    assert cg.histories(log_of([1, 2, 4]), occasions=occasions)["history"].tolist() == ["11000", "00010"]


def test_tags_stay_text_and_repeats_are_merged():
    log = {"id": ["007", "7", "007", "007 ", "7"], "occasion": [2, 1, 1, 1, 1], "mass": [9, 5, None, 8, 5]}
    with pytest.warns(cg.DataWarning, match="Merged 2 records"):
        units = cg.histories(log)
    assert units.to_dict("list") == {
        "id": ["007", "7"],
        "history": ["11", "10"],
        "captures": [2, 1],
        "first_mass": [8, 5],
    }


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ({"id": ["a", None], "occasion": [1, 2]}, {}, "'id' is missing in row 1"),
        ({"id": ["a", "b"], "occasion": [1, None]}, {}, "'occasion' is missing in row 1"),
        ({"id": ["a", "b"], "occasion": [1, 7]}, {"occasions": 6}, r"row 1 \(7\) is not among"),
        ({"tag": ["a"], "occasion": [1]}, {}, "which id= names"),
        ({"id": range(2000), "occasion": range(2000)}, {}, "past the limit"),
        ({"id": ["a", "b"], "occasion": [1, 2]}, {"pool": [1, 2]}, "add up to 3"),
        ({"id": ["a", "b"], "occasion": [1, 2]}, {"pool": {1: "x"}}, "no group for the occasions 2"),
    ],
)
def test_data_error(log, options, message):
    with pytest.raises(cg.DataError, match=message):
        cg.histories(log, **options)


@pytest.mark.parametrize("pool", [2, [2, 2, 1], {1: "a", 2: "a", 3: "b", 4: "b", 5: "c"}])
def test_pooling(pool):
    assert cg.histories(log_of([1, 2, 5]), occasions=5, pool=pool)["history"].tolist() == ["100", "001"]
    wide = {"ch": ["11000", "00110"], "freq": [3, 4]}
    assert cg.histories(wide, lists="ch", pool=pool).to_dict("list") == {
        "history": ["100", "010"],
        "captures": [1, 1],
        "freq": [3, 4],
    }
    assert cg.describe(wide, lists="ch", pool=pool)["caught"].tolist() == [3, 4, 0]


def test_describe_the_hares_as_rcapture_does():
    table = cg.describe(load("hare"), lists="c1:c6")
    assert table["frequency"].tolist() == [25, 22, 13, 5, 1, 2]
    assert table["new"].tolist() == [16, 24, 9, 9, 6, 4]
    assert table["last"].tolist() == [3, 6, 6, 9, 12, 32]
    assert table["caught"].tolist() == [16, 28, 20, 26, 23, 32]
    assert table["marked"].tolist() == [0, *np.cumsum([16, 24, 9, 9, 6])]


@pytest.mark.parametrize(
    ("occasions", "message"),
    [
        ([1, 2, 4], "skips 3"),
        (pd.to_datetime(["2020-01-01 06:10", "2020-01-01 06:25", "2020-01-02 06:00"]), "Each distinct time"),
        (["30.5", "1.6", "2.6"], "Each distinct time"),
    ],
)
def test_doubtful_occasions_warn_unless_listed(occasions, message):
    with pytest.warns(cg.DataWarning, match=message):
        cg.histories(log_of(occasions))
    assert cg.histories(log_of(occasions), occasions=occasions)["history"].tolist() == ["110", "001"]


def test_tags_that_lost_digits_are_refused():
    with pytest.raises(cg.DataError, match="lost digits"):
        cg.histories({"id": [98500001234567891.0, 98500001234567892.0], "occasion": [1, 2]})


def test_describe_keeps_the_names_of_the_occasions():
    days = ["Mon", "Wed", "Fri"]
    assert cg.describe(cg.histories(log_of(days), occasions=days))["name"].tolist() == days
