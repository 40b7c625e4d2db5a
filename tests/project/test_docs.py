"""The Python blocks of each page run, in order, and print what the page says they print."""

import doctest
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest

import pyomo_pwlx as pwlx
from tests.support.solve import formulate
from tests.support.surfaces import one_surface

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_code_blocks_run(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code, output in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        if output:
            assert printed.split() == output.split()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_manual_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in pwlx.__all__ if not re.search(rf"`{name}\b", reference)] == []
    page = (ROOT / "docs" / "formulations.md").read_text("utf-8")
    assert [name for name in pwlx.formulations() if f"`{name}`" not in page] == []


def test_the_table_of_functions_is_that_of_the_registry():
    corners = [[0, 0], [2, 0], [0, 2], [2, 2], [1, 0.5]]
    bowl = pwlx.Curve([0, 1, 2], [1, 0, 1])
    convex = [
        bowl,
        pwlx.Mesh.grid([range(3)] * 2, lambda u, v: u * u + v * v),
        pwlx.Mesh.delaunay(corners, lambda u, v: u * u + v * v),
        pwlx.MaxAffine([[1, 0], [0, 1]], [0, 0]),
        pwlx.Separable([bowl, bowl]),
    ]

    def takes(name, function, sense):
        try:
            return bool(formulate(one_surface(function, sense, bounds=(0, 2)), name).f.formulation)
        except pwlx.FormulationError:
            return False

    words = {(True, True): "yes", (True, False): "by shape", (False, False): "no"}
    page = (ROOT / "docs" / "formulations.md").read_text("utf-8")
    for name in pwlx.formulations():
        cells = [words[takes(name, each, ">="), takes(name, each, "<=")] for each in convex]
        assert f"| `{name}` | {' | '.join(cells)} |" in page


PUBLIC = [
    getattr(module, name)
    for module in (pwlx, pwlx.fit, pwlx.plot, pwlx.compat)
    for name in module.__all__
]


@pytest.mark.filterwarnings("ignore:More than 20 figures")
@pytest.mark.parametrize(
    "thing",
    [
        each
        for each in PUBLIC
        if callable(each) and not each.__name__.endswith(("Error", "Warning"))
    ],
    ids=lambda thing: thing.__name__,
)
def test_help_shows_an_example_that_runs(thing):
    examples = doctest.DocTestParser().get_doctest(
        thing.__doc__, {"pwlx": pwlx, "pyo": pyo}, thing.__name__, None, 0
    )
    failed, tried = doctest.DocTestRunner().run(examples)
    assert tried and not failed
