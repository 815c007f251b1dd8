"""The code in the README, the docs and the examples runs, and their links lead somewhere."""

import re
import runpy
import shlex
import sys
import textwrap
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from typer.main import get_command

import pypsa_zonal as pz
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.studies.design_text import DESIGNS

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
FENCED = re.compile(r"^ *```.*?^ *```", re.DOTALL | re.MULTILINE)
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


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {"-".join(re.sub(r"[^\w -]", "", heading.lower()).split()) for heading in headings}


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


def test_links_lead_to_a_page_and_a_heading():
    """MkDocs checks this too, but does not see the README."""
    dead = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                dead.append(f"{page.name}: {path}#{anchor}")
    assert not dead


def test_shell_lines_name_commands_options_and_designs_that_exist():
    commands = get_command(build_app()).commands
    text = "\n".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", " ")
    code = "\n".join(FENCED.findall(text))
    lines = re.findall(r"^(?:\$ )?pypsa-zonal (.*)", code, re.MULTILINE)
    assert lines
    for line in lines:
        name, *words = shlex.split(line, comments=True)
        known = {o for p in commands[name].params for o in (*p.opts, *p.secondary_opts)}
        assert {word for word in words if word.startswith("-")} <= known, line
        designs = re.findall(r" (?:-d|--design) ([\w-]+)", line)
        assert set(designs) <= set(DESIGNS), line
