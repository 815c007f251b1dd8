"""The code in the README, the docs and the examples runs."""

import re
import runpy
import sys
import textwrap
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pypsa_zonal as pz

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BRIEFLY = {
    "nordic_paper": "--cases 4",
    "split_germany": "--zones 2",
    "water_values": "293",
    "polish_shifters": "--wind 0.5",
}

pytestmark = pytest.mark.manual


def blocks(page):
    return [textwrap.dedent(code) for _, code in BLOCK.findall(page.read_text("utf-8"))]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@contextmanager
def with_the_extras_there_are():
    """The newest PyPSA cannot have the ac extra, so there a page runs only until it needs it."""
    try:
        yield
    except pz.InputError as error:
        if not isinstance(error.__cause__, ImportError) or find_spec("pandapower"):
            raise
        pytest.skip(str(error))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p)], ids=lambda p: str(p.relative_to(ROOT))
)
def test_a_page_runs(page):
    namespace = {"__name__": "__main__"}
    with with_the_extras_there_are():
        for code in blocks(page):
            exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_runs_and_shows_something(script, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(sys, "argv", [str(script), *BRIEFLY.get(script.stem, "").split()])
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or any(tmp_path.iterdir())


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(
        r"^::: \S+\.(\w+)$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE
    )
    assert sorted(listed) == pz.__all__
    assert all(getattr(pz, name).__doc__ for name in pz.__all__)
