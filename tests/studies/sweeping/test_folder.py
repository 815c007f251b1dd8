import errno
import json
import pickle
import shutil
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_zonal as pz
from pypsa_zonal.parallel import packing, release
from pypsa_zonal.studies.sweeping import fingerprint, owning, running
from pypsa_zonal.studies.sweeping.folder import Folder, open_sweep

VERSION_1 = Path(__file__).parent / "data" / "version-1"
# Nodal costs of `windy` with no wind and with half of it available.
COSTS = [2 * (1000 + 200 * 50), 2 * (1000 + 100 * 50)]


def run(n, out, **changes):
    return pz.sweep(n, **{"designs": [pz.Nodal()], "wind": [0, 0.5]} | changes, out=out, workers=1)


@pytest.fixture
def old_folder(tmp_path):
    """What the first release's `run` left of `windy` in `small_parts`."""
    return Path(shutil.copytree(VERSION_1, tmp_path / "old"))


@pytest.fixture
def folder(windy, small_parts, tmp_path):
    run(windy, tmp_path / "sweep")
    return tmp_path / "sweep"


def contents(folder):
    files = (file for file in folder.rglob("[!.]*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


@pytest.fixture
def solved(monkeypatch):
    """The scenarios that are solved."""
    scenarios, solve = [], running.solve_part

    def noted(study, part):
        scenarios.extend(part.scenarios)
        return solve(study, part)

    monkeypatch.setattr(running, "solve_part", noted)
    return scenarios


def test_a_finished_folder_resumes_without_solving(windy, folder, solved):
    stored = open_sweep(folder)
    assert stored["cost"].values.tolist() == [COSTS]
    assert stored["hourly_price"].sel(zone="S").values.tolist() == [[[50, 50], [50, 50]]]
    xr.testing.assert_identical(run(windy, folder), stored)
    assert solved == []
    xr.testing.assert_equal(xr.load_dataset(folder / "sweep.nc"), stored)
    assert pd.read_csv(folder / "totals.csv")["cost"].tolist() == COSTS


def test_a_folder_of_the_first_release_opens_whole(windy, old_folder, tmp_path):
    stored = open_sweep(old_folder)
    assert stored["cost"].values.tolist() == [COSTS]
    assert stored["hourly_price"].sel(zone="S").values.tolist() == [[[50, 50], [50, 50]]]
    assert "the market leaves" in stored["unused_renewables"].attrs["long_name"]
    assert "22,000" in pz.write_report(stored, tmp_path / "r.html", network=windy).read_text(
        "utf-8"
    )
    assert contents(old_folder) == contents(VERSION_1)


def test_another_release_is_named_and_its_results_are_kept_apart(windy, old_folder, solved):
    (old_folder / "notes.txt").write_text("mine")
    with pytest.warns(pz.MarketWarning, match=r"another release.*0\.1\.0.*kept in .*earlier-1"):
        ds = run(windy, old_folder)
    assert solved == [0, 1]
    assert ds["final_welfare"].notnull().all()
    assert contents(old_folder / "earlier-1") == contents(VERSION_1)
    assert (old_folder / "notes.txt").read_text() == "mine"
    xr.testing.assert_identical(run(windy, old_folder), ds)
    assert solved == [0, 1]


def test_another_releases_folder_stays_as_it_is_when_refused(windy, old_folder):
    with pytest.raises(pz.InputError, match=r"another release.*These differ: axes"):
        run(windy, old_folder, wind=[0.1])
    with warnings.catch_warnings(action="error"), pytest.raises(pz.MarketWarning):
        run(windy, old_folder)
    assert contents(old_folder) == contents(VERSION_1)


def test_other_code_under_the_same_version_is_another_release(windy, folder, solved):
    manifest = json.loads((folder / "sweep.json").read_text())
    (folder / "sweep.json").write_text(json.dumps(manifest | {"code": "0" * 64}))
    with pytest.warns(pz.MarketWarning, match="a different build of"):
        run(windy, folder)
    assert solved == [0, 1]
    assert (folder / "earlier-1" / "totals.csv").is_file()


def test_code_is_known_by_the_sources_that_compute(tmp_path):
    def digest(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text)
        return release.code_digest(tmp_path)

    first = digest("solve/a.py", b"x = 1\n")
    assert digest("solve/a.py", b"x = 1\r\n") == digest("cli/b.py", b"y = 1") == first
    assert digest("solve/a.py", b"x = 2\n") != first


def test_a_worker_of_another_release_is_refused(monkeypatch):
    payload = packing.pack(abs, [])
    assert pickle.loads(payload) is abs
    monkeypatch.setattr(packing, "CODE", "other")
    with pytest.raises(pz.InputError, match="worker runs another release"):
        pickle.loads(payload)


def test_a_second_sweep_is_refused_while_the_first_runs(windy, tmp_path, monkeypatch):
    solve, refusals = running.solve_part, []

    def meanwhile(study, part):
        with pytest.raises(pz.InputError, match="Another sweep is running") as refusal:
            run(windy, tmp_path / "sub" / "..")
        refusals.append(refusal)
        return solve(study, part)

    monkeypatch.setattr(running, "solve_part", meanwhile)
    assert run(windy, tmp_path)["cost"].values.tolist() == [COSTS]
    assert len(refusals) == 1


def test_the_lock_of_a_killed_process_does_not_block(windy, folder):
    script = "import locket, sys; held = locket.lock_file(sys.argv[1]); held.acquire(); input('x')"
    command = [sys.executable, "-c", script, folder / owning._LOCK]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.read(1)
        with pytest.raises(pz.InputError, match="Another sweep is running"):
            run(windy, folder)
        assert open_sweep(folder)["cost"].values.tolist() == [COSTS]
        other.kill()
    assert run(windy, folder)["cost"].values.tolist() == [COSTS]


def test_no_flipped_bit_raises_or_changes_a_number(folder):
    stored, file = Folder.read(folder), folder / "parts" / "00000.npz"
    (folder / "parts" / "00001.npz").unlink()
    whole, [right], lost = file.read_bytes(), stored.finished()[0], 0
    for at in range(0, len(whole), 23):
        file.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        if found := stored.finished():
            np.testing.assert_equal(vars(found[0][0]), vars(right))
        lost += not found
    assert lost > 100


def test_a_part_of_another_sweep_or_scenario_is_pending(windy, folder, old_folder, tmp_path):
    run(windy, tmp_path / "other", wind=[0.9, 1])
    shutil.copy(tmp_path / "other" / "parts" / "00000.npz", folder / "parts")
    assert open_sweep(folder)["status"].values.tolist() == [["pending", "ok"]]
    shutil.copy(old_folder / "parts" / "00000.npz", old_folder / "parts" / "00001.npz")
    assert open_sweep(old_folder)["status"].values.tolist() == [["ok", "pending"]]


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
def test_a_folder_of_other_inputs_is_refused(windy, old_folder, changes, named):
    with pytest.raises(pz.InputError, match=f"These differ: [^;]*{named}[^;]*Choose"):
        run(windy, old_folder, **changes)


@pytest.mark.parametrize(
    "change",
    [
        lambda n: n.lines.update({"s_nom": {"tie": 100.001}}),
        lambda n: n.generators_t.p_max_pu.__setitem__("mill", [0.5, 0.25]),
        lambda n: pz.add_ntc(n, "N", "S", 151),
        lambda n: pz.set_zones(n, {"n": "S", "s": "N"}),
    ],
)
def test_a_folder_of_another_network_is_refused(windy, old_folder, change):
    change(windy)
    with pytest.raises(pz.InputError, match="These differ: network"):
        run(windy, old_folder)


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
