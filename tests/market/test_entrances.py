"""Times and names are read alike wherever a user gives them."""

import io

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.inputs.borders import interface_limits
from pypsa_zonal.inputs.selection import select_snapshots
from pypsa_zonal.market.cuts import cut_limits, stated_cuts
from pypsa_zonal.market.ntc import stated_interfaces
from support import two_zones

pytestmark = pytest.mark.filterwarnings("error::pypsa_zonal.MarketWarning")

HOURS = pd.date_range("2024-02-05", periods=2, freq="h")
OSLO = HOURS.tz_localize("UTC").tz_convert("Europe/Oslo")
SPELLINGS = {
    "utc": HOURS.tz_localize("UTC"),
    "oslo": OSLO,
    "text": OSLO.map(pd.Timestamp.isoformat),
    "mixed": pd.Index([OSLO[0], OSLO[1].tz_convert("Asia/Tokyo")], dtype=object),
}


def on_clock(zone, snapshots=HOURS):
    n = two_zones(hours=2)
    n.set_snapshots(snapshots)
    pz.add_tables(n, format=pz.TableFormat(network_timezone=zone))
    return n


def exports(n, design):
    return pz.clear(n, design).dispatch["cheap"].round(6).to_list()


@pytest.mark.parametrize("times", SPELLINGS.values(), ids=SPELLINGS)
def test_limits_and_selections_with_a_zone(times):
    n = on_clock("UTC")
    pz.add_ntc(n, "N", "S", pd.Series([10.0, 20.0], times), 5)
    pz.add_cut(n, "c", pd.Series([30.0, 40.0], times), generation={"n": 1})
    assert interface_limits(n, stated_interfaces(n))["N->S"].to_list() == [10, 20]
    assert cut_limits(n, stated_cuts(n))["c"].to_list() == [30, 40]
    assert list(select_snapshots(n, times[1])) == [HOURS[1]]
    assert list(select_snapshots(n, slice(None, times[0]))) == [HOURS[0]]


def test_domains_shift_keys_and_loss_factors_with_a_zone():
    n = on_clock("UTC")
    ptdf = pd.DataFrame({"N": 1.0, "S": 0.0, "ram": [10, 20]}, [OSLO, ["a", "a"]])
    assert exports(n, pz.FlowBased(ptdf=ptdf)) == [10, 20]
    ptdf, ram = pd.DataFrame({"N": 1.0, "S": 0.0}, ["a b"]), pd.Series([30.0, 40.0], OSLO)
    assert exports(n, pz.FlowBased(ptdf=ptdf, ram=ram.to_frame("a\u00a0b"))) == [30, 40]
    assert exports(n, pz.FlowBased(ptdf=ptdf, ram={"a b": ram})) == [30, 40]
    keys = pd.DataFrame({"n ": 1.0, "s": 1.0}, OSLO)
    assert exports(n, pz.FlowBased(keys)) == exports(n, pz.FlowBased("flat"))
    losses = pz.LossAdjustment(pd.DataFrame({"n ": [1.0, 2.0], "s": 0.0}, OSLO))
    tariff = pz.clear(n, pz.Nodal(losses=losses)).details["loss_tariff"]
    assert tariff["injection", "n"].to_list() == [1, 2]


def test_the_network_keeps_its_clock_and_utc_is_assumed_with_a_warning():
    limit = pd.Series([1.0, 2.0, 3.0], pd.date_range("2024-02-05", periods=3, freq="h", tz="CET"))
    local, unstated = on_clock("Europe/Oslo"), on_clock(None)
    pz.add_ntc(local, "N", "S", limit)
    with pytest.warns(pz.MarketWarning, match="converted to UTC"):
        pz.add_ntc(unstated, "N", "S", limit)
    for n, expected in ((local, [1, 2]), (unstated, [2, 3])):
        assert interface_limits(n, stated_interfaces(n))["N->S"].to_list() == expected


def test_a_local_clock_has_the_first_of_autumns_two_hours():
    n = on_clock("CET", pd.date_range("2024-10-27 02:00", periods=2, freq="h"))
    utc = pd.date_range("2024-10-27", periods=3, freq="h", tz="UTC")
    pz.add_ntc(n, "N", "S", pd.Series([1.0, 2.0, 3.0], utc))
    assert interface_limits(n, stated_interfaces(n))["N->S"].to_list() == [1, 3]


def test_doubtful_times_in_python():
    n = on_clock("UTC")
    with pytest.raises(pz.InputError, match="with a zone and times without"):
        pz.add_ntc(n, "N", "S", pd.Series([1.0, 2.0], [OSLO[0], HOURS[1]]))
    with pytest.warns(pz.MarketWarning, match="shorter steps"):
        pz.add_ntc(n, "N", "S", pd.Series(1.0, pd.date_range(HOURS[0], periods=8, freq="15min")))


JAO = """Id;DateTimeUtc;CneName;Direction;Presolved;Ram;Fmax;Ptdf_N;Ptdf_S;Ptdf_ALBE
1;{0};A-B;DIRECT;True;50;900;0.4;-0.1;
2;{0};A-B;DIRECT;True;80;900;0.4;-0.1;
3;{0};C-D;DIRECT;False;1;900;0.4;-0.1;
4;{1};A-B;DIRECT;True;30;900;0.4;-0.1;
5;{1};A-B;OPPOSITE;True;10;900;-0.4;0.1;
"""


@pytest.mark.parametrize("index", [None, "Id", "CneName"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %H:%M:%S"])
def test_jaos_domain_as_it_is(index, spelling):
    text = JAO.format(*HOURS.strftime(spelling))
    ptdf = pd.read_csv(io.StringIO(text), sep=";", index_col=index)
    assert exports(on_clock("UTC"), pz.FlowBased(ptdf=ptdf)) == [100, 60]


def test_a_hub_that_the_network_lacks():
    n = on_clock("UTC")
    ptdf = pd.DataFrame({"CneName": ["A-B"], "RAM": 50, "ptdf_n": 0.4, "ptdf_s": -0.1, "ptdf_X": 1})
    with pytest.warns(pz.MarketWarning, match="hub 'X', which the network lacks"):
        assert exports(n, pz.FlowBased(ptdf=ptdf)) == [100, 100]
    with pytest.raises(pz.InputError, match="unknown hub 'X'"):
        pz.clear(n, pz.FlowBased(ptdf=ptdf[["RAM", "ptdf_X"]]))
    with pytest.raises(pz.InputError, match="The columns are 'CneName', 'Margin'"):
        pz.FlowBased(ptdf=ptdf.rename(columns={"RAM": "Margin"}))


@pytest.mark.parametrize("other", ["Ås\u00a0vest", "A\u030as vest", "Ås  vest ", "Ås\u200b vest"])
def test_names_that_look_the_same_are_one(n, write, other):
    names = ["Ås vest", other]
    bids = pd.DataFrame(
        {"name": names, "bus": "Go\u0308teborg", "side": "supply", "mw": [200, 900]}
    )
    bids["price"] = [2.5, 60]
    for add in (
        pz.add_bids,
        lambda n, table: pz.add_tables(n, bids=write(table.to_csv(index=False))),
    ):
        own = n.copy()
        add(own, bids)
        assert own.generators.groupby("bid")["p_nom"].sum().drop("").to_dict() == {names[0]: 900}
        with pytest.raises(pz.InputError, match="is taken"):
            pz.add_bid(own, other, "NA", "supply", [(1, 1)])

    pz.set_zones(n, {"Ørskog\u00a0": names[0], "Go\u0308teborg": other, "001": "B", "NA": "B"})
    assert n.buses["zone"].to_list() == [names[0], names[0], "B", "B"]
    for limit, name in enumerate(names):
        pz.add_ntc(n, name, "B", limit)
        pz.add_cut(n, name, limit, flows={"a ": 1}, load={"Go\u0308teborg": 1})
    pz.relax_cuts(n, other)
    assert [interface.limit for interface in stated_interfaces(n)] == [1, 1]
    assert [(cut.limit, cut.relaxed, cut.load) for cut in stated_cuts(n)] == [
        (1, True, {"Göteborg": 1})
    ]


def test_two_spellings_of_one_term_are_refused(n):
    with pytest.raises(pz.InputError, match="weighs 'a' twice"):
        pz.add_cut(n, "c", np.inf, flows={"a": 1, "a\u00a0": 2})
