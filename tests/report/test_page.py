import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.report import atlas, page
from pypsa_zonal.report.comparison_page import comparison_page
from pypsa_zonal.report.sweep_page import sweep_page
from pypsa_zonal.results.display import html_table, number


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def said(content):
    return " ".join(f"{finding.headline} {finding.detail}" for finding in content.findings)


def test_a_design_that_sheds_load_saves_nothing_by_it(shedding, hostile):
    # Its welfare less the redispatch cost is far above that of nodal prices.
    table = shedding.table
    assert (table["welfare"] - table["redispatch_cost"]).idxmax() == hostile
    text = said(comparison_page(shedding, {}))
    assert f"{hostile} and Nodal share the highest welfare after redispatch" in text
    assert table["lost_load"].tolist() == pytest.approx([40, 40])
    assert f"largest overload is 100 MW, on the line {hostile}" in text


def test_designs_are_ranked_by_welfare_after_redispatch(meshed):
    assert "Not ranked: Unconstrained. It has no feasible outcome" in said(
        comparison_page(meshed, {})
    )
    rd = pz.redispatch(meshed.results["Unconstrained"], "system")
    nodal = meshed.results["Nodal"]
    # A demand bid costs minus its value, so this is welfare without any price in it.
    gap = rd.total(rd.asset_costs).sum() - nodal.total(nodal.asset_costs).sum()
    first, *_ = comparison_page(replace(meshed, redispatches={"Unconstrained": rd}), {}).findings
    assert first.headline == "Nodal has the highest welfare after redispatch."
    assert first.detail == f"It is lower by {number(gap)} under Unconstrained."


def test_equal_designs_share_the_first_place(meshed):
    twice = {"a": "Nodal", "b": "Nodal"}
    comparison = pz.Comparison(list(twice), {k: meshed.results[v] for k, v in twice.items()})
    assert comparison_page(comparison, {}).findings[0].headline == (
        "a and b share the highest welfare."
    )


def test_sweep_findings(swept, hostile):
    text = said(sweep_page(swept, None))
    assert "each have the highest welfare after redispatch in 3 of 3 scenarios" in text
    assert (
        f"sheds load. Under {hostile} in 1 of 3 solved scenarios, at most 40 MWh (load 1.0)" in text
    )
    assert "from 0 (load 0.25) to 3,000 (load 0.75)" in text


def test_a_sweep_with_failures_or_a_selection_still_has_a_page(swept, radial):
    broken = swept.copy(deep=True)
    for name, values in broken.items():
        values[0, 2] = {"status": "infeasible", "error": "No way."}.get(name, np.nan)
    content = sweep_page(broken, radial)
    assert "Infeasible: 1 of 6 runs." in said(content) and "load 1.0. No way." in said(content)
    data = content.atlas.data()
    assert data["causes"][2] == "No way."
    for field in data["fields"]:
        assert [rows is None for rows in field["cases"]] == [at == 2 for at in range(6)]
    one = sweep_page(swept.sel(design="Nodal", load=1.0), radial)
    assert "Only load 1.0." in one.about and "Findings" in one.html()


def test_a_comparison_without_any_result_gives_the_causes(tmp_path):
    failed = pz.Comparison(["Nodal"], errors={"Nodal": pz.InfeasibleError("<No> way.")})
    text = Parsed(pz.write_report(failed, tmp_path / "r.html").read_text(encoding="utf-8")).text
    assert "Nodal has no feasible market outcome. <No> way." in text


def test_a_long_run_is_cut_to_size_and_keeps_its_worst_hour(radial, hostile):
    n = compat.copy_network(radial)
    n.set_snapshots(pd.date_range("2030-01-01", periods=2000, freq="h"))
    n.loads_t.p_set["town"] = np.where(np.arange(2000) == 1234, 150.0, 60.0)
    content = comparison_page(pz.Comparison.run(n, [pz.Unconstrained()], scope=None), {})
    assert len(content.atlas.hours) == atlas.MOST_HOURS
    assert f"{n.snapshots[1234]:%Y-%m-%d %H:%M}" in content.atlas.hours
    assert "168 of 2,000 snapshots can be chosen" in content.map_notes[0]
    assert len(atlas.pick_hours([np.zeros(8760)], 100_000)) * 100_000 <= atlas.MOST_VALUES


def test_a_long_table_says_what_it_leaves_out():
    html = html_table(pd.DataFrame(np.ones((1000, 3))), page.MOST_ROWS)
    assert html.count("<tr>") == 301 and "the first 300 of 1,000 rows" in html


def test_notebook_summaries_keep_names_as_text(shedding, radial, hostile):
    market = shedding.results[hostile]
    shown = {
        "Production cost 5,800": market,
        "puts no value on shed load": shedding.redispatches[hostile],
        "Comparison of 2 designs": shedding,
        "Lowest voltage": pz.check_ac(market, engine="pypsa"),
    }
    for words, result in shown.items():
        parsed = Parsed(result._repr_html_())
        assert words in parsed.text and hostile in parsed.text
        assert "table" in parsed.tags and not parsed.tags & {"img", "script"}


def test_a_zone_search_is_shown_and_drawn(shedding, radial):
    r, partitions = shedding.results["Nodal"], radial.buses[["zone"]].set_axis(["best"], axis=1)
    search = pz.ZoneSearch(partitions, {"best": r, "nodal": r}, {}, True, 0.0, 1)
    assert "Gap to nodal prices" in Parsed(search._repr_html_()).text
    assert [ax.get_title() for ax in pz.plots.zone_map(search).axes] == list(search.partitions)


def test_refusals_leave_an_older_report_alone(shedding, swept, tmp_path, monkeypatch):
    path = tmp_path / "r.html"
    path.write_text("older")
    with pytest.raises(pz.InputError, match="compare returns only a table"):
        pz.write_report(shedding.table, path)
    with pytest.raises(pz.InputError, match="network that it was run on"):
        pz.write_report(swept, path, network=pz.load("three-node"))
    monkeypatch.setattr(page.Page, "html", lambda self: "cannot be encoded: \ud800")
    with pytest.raises(UnicodeError):
        pz.write_report(shedding, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["older"]


@pytest.mark.parametrize(
    "command", [["compare"], ["sweep", "--load-scale", "1", "--workers", "1"]], ids=lambda c: c[0]
)
@pytest.mark.slow
def test_commands_write_the_report(command, tmp_path):
    def run(name):
        rest = [
            "six-bus",
            "-d",
            "unconstrained",
            "--scope",
            "none",
            "--report",
            str(tmp_path / name),
        ]
        return CliRunner().invoke(build_app(), [*command, *rest])

    wrong = run("report.pdf")
    assert wrong.exit_code == 2 and wrong.output.startswith("Error: The report cannot go to")
    outcome = run("new/report.html")
    assert outcome.exit_code == 0, outcome.output
    html = (tmp_path / "new/report.html").read_text(encoding="utf-8")
    assert re.findall('<section id="(.*?)"', html) == ["findings", "maps", "charts", "tables"]
    assert all(re.match("data:|#", to) for to in re.findall('(?:src|href)="(.*?)"', html))
    assert len(json.loads(re.search('id="atlas">(.*?)</script>', html)[1])["bus"]) == 6
