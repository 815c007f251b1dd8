import errno
import json
import shutil
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_zonal as pz
from pypsa_zonal.studies.sweeping import fingerprint, running
from pypsa_zonal.studies.sweeping.folder import open_sweep

VERSION_1 = Path(__file__).parent / "data" / "version-1"
# Nodal costs of `windy` with no wind and with half of it available.
COSTS = [2 * (1000 + 200 * 50), 2 * (1000 + 100 * 50)]


def run(n, out, **changes):
    return pz.sweep(n, **{"designs": [pz.Nodal()], "wind": [0, 0.5]} | changes, out=out, workers=1)


@pytest.fixture
def folder(tmp_path):
    """What `run` left of `windy` in `small_parts`, in the first format."""
    return Path(shutil.copytree(VERSION_1, tmp_path / "sweep"))


@pytest.fixture
def solved(monkeypatch):
    """The scenarios that are solved."""
    scenarios, solve = [], running.solve_part

    def noted(study, part):
        scenarios.extend(part.scenarios)
        return solve(study, part)

    monkeypatch.setattr(running, "solve_part", noted)
    return scenarios


def test_a_folder_of_version_1_opens_and_resumes_without_solving(windy, folder, solved):
    stored = open_sweep(folder)
    assert stored["cost"].values.tolist() == [COSTS]
    assert stored["hourly_price"].sel(zone="S").values.tolist() == [[[50, 50], [50, 50]]]
    xr.testing.assert_identical(run(windy, folder), stored)
    assert solved == []
    xr.testing.assert_equal(xr.load_dataset(folder / "sweep.nc"), stored)
    assert pd.read_csv(folder / "totals.csv")["cost"].tolist() == COSTS


def test_a_damaged_part_is_pending_and_runs_again(windy, folder, solved):
    part = folder / "parts" / "00001.npz"
    part.write_bytes(part.read_bytes()[:900])
    assert open_sweep(folder)["status"].values.tolist() == [["ok", "pending"]]
    assert run(windy, folder)["cost"].values.tolist() == [COSTS]
    assert solved == [1]


def test_a_full_disk_leaves_the_finished_parts(windy, tmp_path, small_parts, monkeypatch):
    save = np.savez_compressed

    def fill_up(file, **arrays):
        if (tmp_path / "parts" / "00000.npz").exists():
            file.write(b"PK half a part")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(file, **arrays)

    monkeypatch.setattr(np, "savez_compressed", fill_up)
    with pytest.raises(pz.InputError, match=r"No space left.*finished parts are kept"):
        run(windy, tmp_path)
    assert [file.name for file in (tmp_path / "parts").iterdir()] == ["00000.npz"]
    np.testing.assert_array_equal(open_sweep(tmp_path)["cost"], [[COSTS[0], np.nan]])


def test_a_failure_whose_cause_has_gone_is_tried_again(windy, tmp_path):
    prices = tmp_path / "gas.txt"

    def read_gas(n):
        n.generators.loc["dear", "marginal_cost"] = float(prices.read_text())

    with pytest.warns(pz.MarketWarning, match="FileNotFoundError"):
        run(windy, tmp_path / "out", gas={"file": read_gas})
    assert (open_sweep(tmp_path / "out")["status"] == "failed").all()
    prices.write_text("50")
    ds = run(windy, tmp_path / "out", gas={"file": read_gas})
    assert ds["cost"].values.ravel().tolist() == COSTS


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"wind": [0, 0.6]}, "axes"),
        ({"designs": {"Nodal": pz.NTCZonal()}}, "designs"),
        ({"snapshots": "2030-01-01"}, "snapshots"),
        ({"redispatch": True}, "redispatch"),
        ({"window": 1}, "windows"),
        ({"hourly": []}, "hourly"),
    ],
)
def test_a_folder_of_other_inputs_is_refused(windy, folder, changes, named):
    with pytest.raises(pz.InputError, match=f"These differ: [^;]*{named}[^;]*Choose"):
        run(windy, folder, **changes)


@pytest.mark.parametrize(
    "change",
    [
        lambda n: n.lines.update({"s_nom": {"tie": 100.001}}),
        lambda n: n.generators_t.p_max_pu.__setitem__("mill", [0.5, 0.25]),
        lambda n: pz.add_ntc(n, "N", "S", 151),
        lambda n: pz.set_zones(n, {"n": "S", "s": "N"}),
    ],
)
def test_a_folder_of_another_network_is_refused(windy, folder, change):
    change(windy)
    with pytest.raises(pz.InputError, match="These differ: network"):
        run(windy, folder)


def test_a_function_is_known_by_its_code_and_the_values_it_uses():
    def digest(source):
        scope = {"__name__": "__main__", "np": np, "pd": pd, "cache": cache}
        exec(source, scope)
        return fingerprint._digest(scope["f"], ())

    source = (
        "k = pd.Series([1, 2])\n@cache\ndef g(x): return g(x * 2)\nf = lambda n, a=3: np.sin(g(k))"
    )
    assert digest(source) == digest(f"# moved\nunused = 1\n{source}")
    edits = [("[1, 2]", "[1, 4]"), ("x * 2", "x * 5"), ("x * 2", "x + 2"), ("a=3", "a=4")]
    edited = {digest(source.replace(*edit)) for edit in [*edits, ("sin", "cos")]}
    assert len(edited | {digest(source)}) == 6


def test_a_module_of_the_users_is_known_by_its_text(tmp_path):
    helpers, digests = ModuleType("helpers"), set()
    helpers.__file__ = str(tmp_path / "helpers.py")
    for text in ("GAS = 20", "GAS = 30", "GAS = 20"):
        Path(helpers.__file__).write_text(text)
        digests.add(fingerprint._digest(lambda n: helpers.GAS, ()))
    assert len(digests) == 2


def test_other_folders_are_refused_and_left_alone(windy, folder, tmp_path):
    with pytest.raises(pz.InputError, match="holds no sweep"):
        run(windy, tmp_path)
    manifest = json.loads((folder / "sweep.json").read_text())
    (folder / "sweep.json").write_text(json.dumps(manifest | {"version": 2}))
    with pytest.raises(pz.InputError, match=r"version 2.*Upgrade"):
        open_sweep(folder)
    (folder / "sweep.json").write_text("{")
    with pytest.raises(pz.InputError, match="cannot be read"):
        run(windy, folder)
