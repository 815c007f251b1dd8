import tomllib
from pathlib import Path

import pytest

import pypsa_zonal as pz
from pypsa_zonal.studies.design_text import parse_design

CASES = tomllib.loads(Path(__file__).with_name("reference_cases.toml").read_text("utf-8"))["case"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["source"])
def test_reference_case(case):
    n = pz.load(case["network"])
    for line, limit in case.get("limits", {}).items():
        n.lines.loc[line, "s_nom"] = limit
    if "cut" in case:
        pz.add_cut(n, "cut", **case["cut"])

    r = pz.clear(n, parse_design(case["design"]))

    def near(value):
        return pytest.approx(value, abs=case["tolerance"])

    assert r.welfare["total"].item() == near(case["welfare"])
    if "rent" in case:
        assert r.welfare["grid"].item() == near(case["rent"])
    if "prices" in case:
        assert r.prices.iloc[0].to_list() == pytest.approx(case["prices"], abs=0.001)
    for line, value in case.get("shadow_prices", {}).items():
        assert r.shadow_prices["Line", line].item() == near(value)
    for scope, cost in case.get("redispatch", {}).items():
        assert pz.redispatch(r, scope).cost.sum(axis=1).item() == near(cost)
