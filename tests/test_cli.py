"""The capglm command, and the files that it reads."""

import re
import subprocess
import sys

import pandas as pd
import pytest
from helpers import load

import capglm as cg
from capglm.cli import main
from capglm.inputs import text as text_module
from capglm.inputs.text import read_text

CLEAN = "captures,mass,site\n1,1200.5,Pö\n2,7.25,b c\n1,-3,Pö\n"
TABLE = pd.DataFrame({"captures": [1, 2, 1], "mass": [1200.5, 7.25, -3], "site": ["Pö", "b c", "Pö"]})


@pytest.fixture
def run(capsys):
    def command(*argv):
        try:
            status = main([str(arg) for arg in argv])
        except SystemExit as stop:
            status = stop.code
        return (status, *capsys.readouterr())

    return command


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "data.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return path

    return save


def test_main_job_as_a_process():
    done = subprocess.run(
        [sys.executable, "-m", "capglm", "compare", "harvest_mouse"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"^Mh Darroch +204\.1 +15\.0 ", done.stdout, re.MULTILINE)


def test_a_file_gives_what_the_shipped_set_does(run, saved):
    path = saved(load("harvest_mouse").rename(columns=str.upper).to_csv(sep=";", index=False))
    assert run("compare", path, "--occasions", 14) == run("compare", "harvest_mouse")


@pytest.mark.parametrize(
    ("argv", "function", "formula", "options"),
    [
        ("harvest_mouse", cg.frequency, "freq ~ captures", {"occasions": 14}),
        (
            "immigrants --max-captures 4 freq~captures+chao(captures)",
            cg.frequency,
            "freq~captures+chao(captures)",
            {"occasions": float("inf"), "max_captures": 4},
        ),
        (
            "prinia --strata factor(fat)",
            cg.frequency,
            "~ captures",
            {"occasions": 19, "strata": "factor(fat)"},
        ),
        (
            "prinia captures~length --family binomial --subset fat==1",
            cg.truncated,
            "captures~length",
            {"family": "binomial", "occasions": 19, "subset": "fat==1"},
        ),
        ("immigrants --formula captures~1", cg.truncated, "captures~1", {"freq": "freq"}),
        (
            "immigrants --family geometric --min-captures 2",
            cg.truncated,
            "captures ~ 1",
            {"freq": "freq", "family": "geometric", "min_captures": 2},
        ),
    ],
)
def test_fit_prints_the_summary(run, argv, function, formula, options):
    summary = function(formula, load(argv.split()[0]), **options).fit().summary()
    assert run("fit", *argv.split()) == (0, f"{summary}\n", "")


def test_a_table_with_headers_of_its_own(run, saved):
    path = saved("Captures,Number\n1,68\n2,29\n3,16\n4,8\n")
    assert "152.7" in run("fit", path, "Number ~ Captures", "--occasions", 5)[1]
    assert "--freq 'Number'" in run("compare", path, "--occasions", 5)[2]


def test_a_status_is_one_line_of_warning_and_no_failure(run):
    status, out, err = run("fit", "immigrants", "--family", "negbin")
    assert (status, len(err.splitlines())) == (0, 1)
    assert "infinite" in out
    assert err.startswith("capglm: warning:")


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ("compare harvest_mice", "Did you mean 'harvest_mouse'"),
        ("compare rattus", "catch per occasion"),
        ("compare FILE", "Give --occasions"),
        ("compare FILE --occasions many", "invalid count value"),
        ("compare FILE --occasions 5 --freq mass", "'mass' is negative in line 4 (-3)"),
        ("compare harvest_mouse --occasions 5", "or --occasions."),
        ("compare harvest_mouse --alpha 5", "between 0 and 1"),
        ("compare . --occasions 5", "Cannot read"),
        ("fit FILE captures~mas", "Did you mean 'mass'"),
        ("fit FILE captures~", "Cannot read"),
        ("fit FILE --family normal", "'negbin'"),
        ("fit harvest_mouse --model frequency --family negbin", "does not apply"),
        ("fit harvest_mouse --colour", "unrecognized"),
        ("", "required"),
    ],
)
def test_an_error_is_one_line(run, saved, argv, message):
    status, out, err = run(*(saved(CLEAN) if arg == "FILE" else arg for arg in argv.split()))
    assert (status != 0, out, len(err.splitlines())) == (True, "", 1)
    assert message in err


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
        '"captures" "mass" "site"\n"1" 1 1200.5 "Pö"\n"2" 2  7.25 "b c"\n"3" 1 -3 "Pö"\n',
    ],
)
def test_a_file_as_people_save_it(saved, content):
    assert read_text(saved(content)).to_dict("list") == TABLE.to_dict("list")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row of numbers"),
        ("1,68\n2,29\n", "add a header"),
        ("captures,freq\n1,68\n2,1,029\n3,4\n", "line 3 has 3 fields"),
        ("captures,captures\n1,2\n", "more than one column"),
        ("captures;freq\n1;1.200\n2;300\n", "'freq' in line 2 ('1.200') could hold decimals or thousands"),
        ("a;b\n1.5;2,5\n", "both decimal points and decimal commas"),
        (CLEAN.encode() + b"2,1,\xff\n", "Line 5"),
        (b"PK\x03\x04", "Save it as CSV"),
    ],
)
def test_a_file_that_is_unclear(saved, content, message):
    with pytest.raises(cg.DataError, match=re.escape(message)):
        read_text(saved(content))


def test_an_argument_settles_what_is_unclear(saved):
    path = saved("captures;freq\n1;1.200\n2;300\n")
    assert [read_text(path, decimal=mark)["freq"].iloc[0] for mark in ".,"] == [1.2, 1200]


def test_size_limit(saved, monkeypatch):
    monkeypatch.setattr(text_module, "MAX_BYTES", 20)
    with pytest.raises(cg.DataError, match="past the limit"):
        read_text(saved(CLEAN))
