"""The layout, the public names and the shipped data."""

import ast
import subprocess
import sys

import pytest
from helpers import INF, ROOT

import capglm as cg

LAYERS = [
    ["errors"],
    ["inputs", "datasets"],
    ["formula"],
    ["likelihoods"],
    ["plots"],
    ["base"],
    ["models", "classic", "simulate", "planning"],
    ["inference"],
    ["interop", "cli"],
    ["__init__", "__main__"],
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
SOURCES = sorted((ROOT / "capglm").rglob("*.py"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would slip past this test"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_imports_flow_one_way(path):
    own = path.relative_to(ROOT / "capglm").parts[0].removesuffix(".py")
    for top, *rest in imports(path):
        if top == "capglm" and own != "cli":  # the command is a user of the public names
            assert rest[0] == own or DEPTH[rest[0]] <= DEPTH[own] - (own != "models"), rest
        assert top not in ("formulaic", "patsy") or own == "formula"
        assert top != "matplotlib" or own == "plots"
        if own == "likelihoods":
            assert top not in ("pandas", "statsmodels")
            assert top != "capglm" or rest[0] in ("likelihoods", "errors")


def loaded_by(code):
    script = f"import sys, capglm\n{code}\nprint(*sys.modules)"
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()


def test_heavy_libraries_load_only_when_needed():
    assert not {"statsmodels", "pandas"} & set(
        loaded_by("import capglm.cli; capglm.cli._parser().format_help()")
    )
    fit = "capglm.compare(capglm.closed_models(capglm.datasets.load('harvest_mouse'), occasions=14))"
    assert "matplotlib" not in loaded_by(fit)


def test_public_names():
    for name in cg.__all__:
        assert getattr(cg, name).__doc__
    assert not hasattr(cg, "no_such_name")


def test_catalog_credits_every_file():
    catalog = cg.datasets.catalog()
    assert set(catalog.index) == {path.stem for path in (ROOT / "data").glob("*.csv")} - {"catalog"}
    assert catalog.notna().all(axis=None)
    assert catalog.loc[["harvest_mouse", "immigrants"], "occasions"].tolist() == [14, INF]


@pytest.mark.parametrize(
    ("name", "seen"),
    {
        "harvest_mouse": 142,
        "immigrants": 799,
        "mai_po_counts": 237,
        "hepatitis_a": 271,
        "dummy_bottom": 62,
        "deer_mouse": 38,
        "deer_mouse_removals": 38,
        "prinia": 151,
    }.items(),
)
def test_data_hold_the_published_number_of_units(name, seen):
    data = cg.datasets.load(name)
    assert (data["freq"].sum() if "freq" in data else len(data)) == seen


@pytest.mark.parametrize("name", ["harvest_mice", "../data/rattus", "catalog"])
def test_unknown_data_set(name):
    with pytest.raises(cg.DataError, match="capglm ships harvest_mouse"):
        cg.datasets.load(name)
