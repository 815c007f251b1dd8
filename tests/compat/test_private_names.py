"""The private names of libraries that `compat` relies on. A failure here names what has gone."""

import re
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

import pypsa_zonal as pz
from support import plain_optimum, two_zones

PACKAGE = Path(pz.__file__).parent
IN_MODULES = [
    "pypsa.network.io:_ImporterCSV.get_static",
    "pypsa.network.io:_ImporterCSV.get_snapshots",
    "pypsa.network.io:_ImporterExcel.get_static",
    "pypsa.network.io:_ImporterExcel.get_snapshots",
    "pandas.io.parsers:TextParser",
    "pypsa:Network._import_from_importer",
    "pandapower.pd2ppc:_pd2ppc",
    "pandapower.pypower.idx_bus:SL_FAC",
    "pandapower.pypower.newtonpf:newtonpf",
]


@pytest.mark.parametrize("name", IN_MODULES)
def test_a_module_still_has(name):
    module, attributes = name.split(":")
    pytest.importorskip(module.partition(".")[0])
    assert reduce(getattr, attributes.split("."), import_module(module)) is not None


def test_a_solved_network_still_has_its_attributes():
    needed = {
        "_model",
        "_multi_invest",
        "_investment_periods_data",
        "_linearized_uc",
        "_objective",
        "_objective_constant",
        "_snapshots_data",
    }
    assert needed - set(vars(plain_optimum(two_zones()))) == set()


def test_a_pandapower_net_still_has_its_attributes():
    pandapower = pytest.importorskip("pandapower")
    net = pz.to_pandapower(pz.clear(two_zones(), pz.Nodal()))
    pandapower.runpp(net, numba=False)
    assert {"_ppc", "_pd2ppc_lookups", "_impedance_bb_switches"} - set(net) == set()
    assert {"bus", "branch", "aux"} - set(net._pd2ppc_lookups) == set()
    assert "Ybus" in net._ppc["internal"]


def test_no_other_package_uses_private_names():
    private = re.compile(r"\b(n|net|inputs|model|pypsa|linopy)\._[a-z]|import .*\b_[A-Za-z]")
    found = [
        f"{file.relative_to(PACKAGE)}: {match[0]}"
        for file in PACKAGE.rglob("*.py")
        if file.parent.name != "compat"
        for match in private.finditer(file.read_text("utf-8"))
    ]
    assert found == []
