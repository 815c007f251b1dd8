import importlib.util
import sys
from pathlib import Path

import pytest

import pypsa_zonal as pz
from support import random_network

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_zonal.BreachWarning")


@pytest.fixture
def example(monkeypatch):
    path = Path(__file__).resolve().parents[2] / "examples" / "split_germany.py"
    spec = importlib.util.spec_from_file_location("split_germany", path)
    monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    return module


def test_the_shared_base_case_gives_the_market_that_flow_based_finds_alone(example):
    n = random_network(1, hours=2, features=("shifter",))
    n.transformers[["phase_shift_min", "phase_shift_max"]] = -3.0, 3.0
    nodal = pz.clear(n, pz.Nodal(example.SECURITY))
    assert len(nodal.actions)
    pz.set_zones(n, n.buses["zone"].replace({"B": "A"}))
    shared, alone = (
        pz.clear(n, pz.FlowBased(security=example.SECURITY, **base))
        for base in ({"base_case": example.Known(nodal)}, {"shifters": True})
    )
    assert shared.details["ram"].to_numpy() == pytest.approx(alone.details["ram"].to_numpy())
    assert shared.flows.to_numpy() == pytest.approx(alone.flows.to_numpy())
