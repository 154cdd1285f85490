"""Reading and writing files."""

import datetime
import gzip
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import SHARED, load

import capglm as cg
from capglm.inputs import disk

CLEAN = "captures,mass,site\n1,1200.5,Pö\n2,7.25,b c\n1,-3,Pö\n"
TABLE = pd.DataFrame({"captures": [1, 2, 1], "mass": [1200.5, 7.25, -3], "site": ["Pö", "b c", "Pö"]})


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Mice of 2008,,\n,,\n" + CLEAN,
        '# a "comment\n' + CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("1200.5", '"1,200.5"').replace("-3", "\u22123").replace("b c", "b\u00a0c"),
        CLEAN.replace("ö", "o\u0308", 1).replace("\n2,", "\n\uff12,"),
        TABLE.to_csv(),
        CLEAN.replace("captures,mass,site", "CAPTURES,MASS,SITE"),
        CLEAN.replace("captures,mass,site", "Captures,Mass,Site"),
        '"captures" "mass" "site"\n"1" 1 1200.5 "Pö"\n"2" 2  7.25 "b c"\n"3" 1 -3 "Pö"\n',
    ],
)
def test_a_file_as_people_save_it(saved, content):
    assert cg.read(saved(content)).to_dict("list") == TABLE.to_dict("list")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ('a,b\n1,"x\n2,y\n3,y\n4,z"\n', "swallows whole rows"),
        ("1,68\n2,29\n", "add a header"),
        ("captures,freq\n1,68\n2,1,029\n3,4\n", "line 3 has 3 fields"),
        ("captures,captures\n1,2\n", "more than one column"),
        ("captures;freq\n1;1.200\n2;300\n", "'freq' in line 2 ('1.200') could hold decimals or thousands"),
        ("a;b\n1.5;2,5\n", "both decimal points and decimal commas"),
        (CLEAN.encode() + b"2,1,\xff\n", "Line 5"),
        (b"PK\x03\x04", "Save it again"),
    ],
)
def test_a_file_that_is_unclear(saved, content, message):
    with pytest.raises(cg.DataError, match=re.escape(message)):
        cg.read(saved(content))


def test_an_argument_settles_what_is_unclear(saved):
    path = saved("captures;freq\n1;1.200\n2;300\n")
    assert [cg.read(path, decimal=mark)["freq"].iloc[0] for mark in ".,"] == [1.2, 1200]


def test_size_limit(saved, monkeypatch):
    monkeypatch.setattr(disk, "MAX_BYTES", 20)
    with pytest.raises(cg.DataError, match="past the limit"):
        cg.read(saved(CLEAN))


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"s{number}")
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_and_parquet_give_the_same_table(saved, tmp_path):
    rows = [["Mice", None], [], list(TABLE), *TABLE.to_numpy().tolist()]
    TABLE.to_parquet(tmp_path / "a.parquet")
    for path in (
        workbook(tmp_path / "a.xlsx", rows),
        tmp_path / "a.parquet",
        saved(gzip.compress(CLEAN.encode()), "a.csv.gz"),
    ):
        pd.testing.assert_frame_equal(cg.read(path), cg.read(saved(CLEAN)))
    with pytest.raises(cg.DataError, match="sheet=: 'Sheet', 's0', 's1'"):
        cg.read(path := workbook(tmp_path / "b.xlsx", rows, [["a"], [1]]))
    assert cg.read(path, sheet="s1").to_dict("list") == {"a": [1]}


def test_a_workbooks_dates_times_and_padded_numbers(saved, tmp_path):
    rows = [["tag", "day", "clock"], [7, datetime.datetime(2024, 5, 31), datetime.time(23, 5)]]
    book = openpyxl.load_workbook(path := workbook(tmp_path / "a.xlsx", rows))
    book["s0"]["A2"].number_format = "000"
    book.save(path)
    pd.testing.assert_frame_equal(cg.read(path), cg.read(saved("tag,day,clock\n007,2024-05-31,23:05:00\n")))


def test_leading_zeros(saved):
    assert cg.read(saved("history,tag\n0010,007\n1100,7\n")).to_numpy().tolist() == [
        ["0010", "007"],
        ["1100", "7"],
    ]
    path = saved("history\n10\n1100\n")
    assert cg.read(path, occasions=4)["history"].tolist() == ["0010", "1100"]
    with pytest.raises(cg.DataError, match="occasions= restores them"):
        cg.huggins("history ~ 1", cg.read(path))


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("TRUE", "FALSE"), ("Yes", "No"), ("x", "")])
def test_ways_to_tick_a_list(saved, yes, no):
    rows = "".join(f"{row}\n" for row in ("+,-,-,+", "+,+,-,-", "-,+,-,-")).replace("+", yes).replace("-", no)
    assert cg.describe(cg.read(saved(f"Cases\n\nA,B,C,D\n{rows}")), lists="A:D")["caught"].tolist() == [
        2,
        2,
        0,
        1,
    ]


def test_a_row_of_totals_is_not_an_occasion(saved):
    with pytest.warns(cg.DataWarning, match="Line 4 .* totals"):
        assert cg.read(saved("occasion,catch\n1,30\n2,12\nTotal,42\n"))["catch"].tolist() == [30, 12]


def test_a_bomb_is_refused(saved, monkeypatch):
    monkeypatch.setattr(disk, "MAX_BYTES", 10_000)
    with pytest.raises(cg.DataError, match="past the limit"):
        cg.read(saved(gzip.compress(b"0" * 10**6), "a.rds"))


@pytest.mark.parametrize(
    ("file", "options", "lists", "units", "occasions"),
    [
        ("simple_closed1.inp", {}, "history", [339], 6),
        ("edwardsandeberhardt.inp", {}, "history", [76], 18),
        ("edwards.eberhardt.rda", {}, "ch", [76], 18),
        ("huggins.inp", {"groups": ["m", "f"]}, "history", [199, 195], 7),
        ("multi_group.inp", {"groups": 4}, "history", [1400] * 4, 5),
        ("capsid.inp", {}, "history", [1189], 13),
        ("blckduck.inp", {"covariates": ["age", "mass", "wing", "condition"]}, "history", [48], 16),
        ("hare.rda", {}, "c1:c6", [68], 6),
        ("HIV.rda", {}, "c1:c4", [1896], 4),
    ],
)
def test_real_histories(file, options, lists, units, occasions):
    data = cg.read(real(file), **options)
    groups = [part for _, part in data.groupby("group", observed=True)] if "group" in data else [data]
    assert [cg.describe(part, lists=lists)["new"].sum() for part in groups] == units
    freq = "freq" if "freq" in data else None
    if file == "capsid.inp":
        with pytest.raises(cg.DataError, match="lost on capture"):
            cg.loglinear("~ captures", data, lists=lists, freq=freq)
        assert data["lost"].sum() == 7
        data = data[~data["lost"]]
    fit = cg.loglinear("~ captures", data, lists=lists, freq=freq).fit()
    assert (fit.status, fit.nobs) == ("ok", 2**occasions - 1)


def real(file):
    if not (path := SHARED / "files" / file).exists():
        pytest.skip(f"{file} may not be redistributed, and ../shared/data/files is absent")
    return path


def test_real_counts():
    fits = [
        cg.frequency("freq ~ nbcap", cg.read(real("ill.rda")), captures="nbcap", occasions=np.inf),
        cg.truncated("capture ~ gender + age + nation", cg.read(real("netherlandsimmigrant.rda"))),
        cg.truncated("y ~ x", cg.read(real("mouse.txt")), family="binomial", occasions=14),
    ]
    sizes = [model.fit().popsize() for model in fits]
    assert [size.observed for size in sizes] == [1880, 1880, 142]
    assert [round(size.estimate) for size in sizes[1:]] == [12_690, 176]


def test_mark_comments_losses_and_records_across_lines(saved):
    path = saved("/* two;\ngroups */ 011 /* a */ 2\n -1 1.5; 110 0 3 2;\n", "a.inp")
    assert cg.read(path, groups=["m", "f"]).to_dict("list") == {
        "history": ["011", "011", "110"],
        "freq": [2, 1, 3],
        "lost": [False, True, False],
        "group": ["m", "f", "f"],
        "x1": [1.5, 1.5, 2],
    }


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("011 1 1;", {}, "groups= and covariates="),
        ("011 1;\n110 1\n101 1;", {}, "Line 2"),
        ("011 1;\n110 1", {}, "cut short"),
        ("011 1;\n/* 110 1;", {}, "line 2 of a.inp never ends"),
        ("011 1 1.5;", {"groups": 2}, "not whole"),
        ("011 1 1;", {"groups": 3}, "must account for the 2"),
        ("011 1;", {"sep": ","}, "sep= does not apply"),
    ],
)
def test_an_unclear_mark_file(saved, content, options, message):
    with pytest.raises(cg.DataError, match=message):
        cg.read(saved(content, "a.inp"), **options)


def test_round_trip_through_mark(tmp_path):
    groups = pd.Categorical(["*/;", "ö", "ö"], ["ö", "*/;"])
    data = pd.DataFrame(
        {
            "history": ["001", "110", "011"],
            "freq": [2, 1, 5],
            "lost": [False, True, False],
            "group": groups,
            "mass": [0.1, 1e-9, 3],
        }
    )
    cg.write(data, tmp_path / "a.inp")
    pd.testing.assert_frame_equal(cg.read(tmp_path / "a.inp"), data)
    with pytest.warns(cg.DataWarning, match="'sex', 'age' went into comments"):
        cg.write(load("deer_mouse"), tmp_path / "a.inp")
    assert cg.describe(cg.read(tmp_path / "a.inp"))["new"].tolist() == [15, 8, 6, 3, 3, 3]


AWKWARD = ["<40yrs", "$5_a", "=1+1", 'say "a\\b"', "'-x", "Pö"]


def test_csv_guards_against_formulas_and_reads_back(tmp_path):
    data = pd.DataFrame(
        {"=g": AWKWARD, "tag": [f"00{j}" for j in range(6)], "x": [-1.5, np.nan, 0.1, 3, 4, 5]}
    )
    cg.write(data, path := tmp_path / "a.csv")
    assert not re.search(r'(?m)(^|,)"?=', path.read_text("utf-8-sig"))
    pd.testing.assert_frame_equal(cg.read(path), data)


@pytest.mark.parametrize("suffix", ["rds", "rda"])
def test_round_trip_through_real_r(rscript, tmp_path, suffix):
    data = pd.DataFrame(
        {
            "f": pd.Categorical([*AWKWARD[:5], None], AWKWARD[::-1]),
            "o": pd.Categorical([3, 1, 2, 1, None, 3], [3, 2, 1], ordered=True),
            "history": ["0010", None, "NA", "", "Pö", "1"],
            "n": pd.array([1, None, 3, 4, 5, 6], dtype="Int64"),
            "x": [0.1, np.nan, np.inf, 3, 4, 5],
            "b": pd.array([True, None, False, True, True, False]),
            "day": pd.to_datetime(["2019-06-01", None, *["1960-01-02"] * 4]).as_unit("us"),
            "when": pd.to_datetime(["2019-06-01 23:30:15", None, *["2020-01-02 01:00:00"] * 4])
            .as_unit("us")
            .tz_localize("Europe/Paris"),
            "wait": pd.to_timedelta([1.5, None, 2, 3, 4, 5], unit="s").as_unit("us"),
        }
    )
    cg.write(data.assign(small=np.float32(0.5), big=2**40).set_axis(range(10, 16)), tmp_path / f"d.{suffix}")
    read, save = (
        ("d <- readRDS('d.rds')", "saveRDS(d, 'e.rds')")
        if suffix == "rds"
        else ("load('d.rda')", "f <- function(x) x; save(f, d, file = 'e.rda')")
    )
    rscript(
        f"""{read}
        stopifnot(is.na(d[2, 3:9]), !is.nan(d$x), is.na(d$f[6]), identical(rownames(d), as.character(1:6)))
        stopifnot(identical(levels(d$o), c("3", "2", "1")), d$o[1] < d$o[2], d$f[3] == "=1+1")
        stopifnot(d$history[1] == "0010", d$big == 2^40, d$day[1] == as.Date("2019-06-01"))
        stopifnot(format(d$when[1]) == "2019-06-01 23:30:15")
        {save}"""
    )
    pd.testing.assert_frame_equal(cg.read(tmp_path / f"e.{suffix}"), data.assign(small=0.5, big=2.0**40))


def test_what_else_r_saves(rscript, tmp_path):
    rscript(
        """a <- table(captures = c(1, 1, 2)); b <- matrix(1:4, 2)
        save(a, b, file = "two.rda", compress = "xz")
        d <- data.frame(x = 1:2); d$y <- b; saveRDS(d, "nested.rds", ascii = TRUE)
        saveRDS(list(1), "list.rds")"""
    )
    with pytest.raises(cg.DataError, match="name=: 'a', 'b'"):
        cg.read(tmp_path / "two.rda")
    assert cg.read(tmp_path / "two.rda", name="a").to_dict("list") == {"captures": ["1", "2"], "freq": [2, 1]}
    assert cg.read(tmp_path / "nested.rds").to_dict("list") == {"x": [1, 2], "y1": [1, 2], "y2": [3, 4]}
    with pytest.raises(cg.DataError, match="no table"):
        cg.read(tmp_path / "list.rds")


@pytest.mark.parametrize("suffix", ["rds", "parquet", "xlsx"])
def test_a_file_cut_short(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    {"rds": lambda path: cg.write(TABLE, path), "parquet": TABLE.to_parquet, "xlsx": TABLE.to_excel}[suffix](
        path
    )
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(cg.DataError, match="damaged"):
        cg.read(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    cg.write(TABLE, path := tmp_path / "a.csv")

    def half(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_bytes", half)
    with pytest.raises(OSError, match=r"No space.*a\.csv"):
        cg.write(TABLE.head(1), path)
    assert (len(cg.read(path)), list(tmp_path.iterdir())) == (3, [path])


@pytest.mark.parametrize("name", ["time", "Hours"])
def test_one_column_loses_nothing_in_silence(saved, name):
    found = cg.read(saved(f"Night one\n{name}\nNA\n0.5\n0.75\n"))
    assert found.to_dict("list") == {name: [pytest.approx(np.nan, nan_ok=True), 0.5, 0.75]}
    with pytest.warns(cg.DataWarning, match="nothing in line 3"):
        assert len(cg.read(saved(f'{name}\n0.25\n""\n0.5\n0.75\n'))) == 3
    assert len(cg.read(saved(f"{name}\n\n0.25\n\n0.5\n\n0.75\n"))) == 3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time\n1,5\n2,25\n3,75\n", [1.5, 2.25, 3.75]),
        ("time\n11:40 pm\n1:10 am\n", ["11:40 pm", "1:10 am"]),
        (
            "time\n2024-05-31 23:40\n2024-06-01 01:10\n",
            [pd.Timestamp(2024, 5, 31, 23, 40), pd.Timestamp(2024, 6, 1, 1, 10)],
        ),
        ('"time"\n"1" 0.5\n"2" 0.75\n', [0.5, 0.75]),
        ("time\n1 0.5\n2 0.75\n", [0.5, 0.75]),
        ('"time"\n"a",0.5\n"b",0.75\n', [0.5, 0.75]),
    ],
)
def test_only_rs_row_labels_are_passed_over(saved, text, expected):
    assert cg.read(saved(text)).to_dict("list") == {"time": expected}


def test_a_column_with_no_name_is_not_taken_for_row_labels(saved):
    with pytest.raises(cg.DataError, match="3 fields"):
        cg.read(saved("occasion,catch\n1,50,12\n2,30,13\n"))


@pytest.mark.parametrize(
    "title", ["Voles,Grid A,2024\n\n", "Mice, site A\n\n", "Mice,2024\n", "Voles,Grid A,2024\n"]
)
def test_titles_of_several_cells(saved, title):
    assert cg.read(saved(f"{title}captures,freq\n1,30\n2,10\n")).to_dict("list") == {
        "captures": [1, 2],
        "freq": [30, 10],
    }


def test_skip_settles_where_the_header_is(saved):
    found = cg.read(saved("Voles;Grid A;2024;North\nnight,n\n1,30\n2,10\n"), skip=1)
    assert found.to_dict("list") == {"night": [1, 2], "n": [30, 10]}


def test_tags_that_look_like_numbers_or_comments(saved, tmp_path):
    assert cg.read(saved("ear_tag,mass\n1.1,1.1\n1.10,1.10\n")).to_dict("list") == {
        "ear_tag": ["1.1", "1.10"],
        "mass": [1.1, 1.1],
    }
    cg.write(table := {"id": ["# 5", "# 6", "7"], "catch": [50, 30, 20]}, path := tmp_path / "tags.csv")
    assert cg.read(path).to_dict("list") == table
    with pytest.warns(cg.DataWarning, match="Line 2 .* comment"):
        cg.read(saved("id,catch\n# 5,50\n7,20\n"))


def test_lengths_of_time_survive_csv(tmp_path):
    hours = cg.datasets.load("dummy_bottom")["time"]
    cg.write({"time": pd.to_timedelta(hours, unit="h")}, path := tmp_path / "times.csv")
    assert (
        round(cg.trapping("time ~ 1", cg.read(path), traps=196, duration=12).fit().popsize().estimate, 1)
        == 77.3
    )


def test_a_code_page_that_is_not_western(saved):
    path = saved("captures,sex\n1,\u0441\u0430\u043c\u043a\u0430\n".encode("cp1251"))
    with pytest.warns(cg.DataWarning, match="was read as cp1252"):
        cg.read(path)
    assert cg.read(path, encoding="cp1251")["sex"][0] == "\u0441\u0430\u043c\u043a\u0430"


def test_a_workbook_with_notes_and_accents_typed_two_ways(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "voles.xlsx") as book:
        pd.DataFrame({"Read me": ["Trapped in May", "Ask Ann"]}).to_excel(
            book, sheet_name="Notes", index=False
        )
        pd.DataFrame({"captures": [1, 2], "sex": ["m\u00e2le", "ma\u0302le"]}).to_excel(book, index=False)
    assert cg.read(path).to_dict("list") == {"captures": [1, 2], "sex": ["m\u00e2le"] * 2}
