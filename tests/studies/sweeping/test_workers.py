import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import pytest
import xarray as xr

import pypsa_zonal as pz
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.parallel.packing import pack
from pypsa_zonal.studies.sweeping import running
from pypsa_zonal.studies.sweeping.axes import read_axes
from pypsa_zonal.studies.sweeping.folder import open_sweep
from pypsa_zonal.studies.sweeping.study import Block, Part, Study
from support.networks import plain_optimum


def killing_once(marker):
    """An axis whose second step kills the first process that takes it, unless that is this one."""
    parent, marker = os.getpid(), str(marker)

    def gas(n, price):
        if price == 60 and os.getpid() != parent and not Path(marker).exists():
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        n.generators.loc["dear", "marginal_cost"] = price

    return gas, [50, 60, 70]


@pytest.mark.slow
def test_dask_gives_the_same_results_though_a_worker_is_killed(
    windy, small_parts, scheduler, tmp_path
):
    gas = killing_once(tmp_path / "killed")
    ds = pz.sweep(windy, [pz.Nodal()], gas=gas, client=scheduler)
    assert (tmp_path / "killed").exists()
    xr.testing.assert_identical(ds, pz.sweep(windy, [pz.Nodal()], gas=gas, workers=1))


def test_a_scenario_that_always_kills_its_worker_fails_alone():
    def submit(part, deliver):
        blocks = [Block(design, list(part.scenarios)) for design in part.designs]
        deliver(lambda: None if 1 in part.scenarios and 0 in part.designs else blocks)

    [(_, blocks)] = running._as_finished(submit, {0: Part((0, 1), range(3), range(1))})
    assert [block.status for block in blocks] == ["ok", "failed", "ok", "ok", "ok", "ok"]
    assert "worker died" in blocks[1].error


def test_a_part_whose_worker_died_once_runs_again_whole_and_last():
    asked = []

    def submit(part, deliver):
        asked.append(part.designs[0])
        blocks = None if asked == [0] else [Block(part.designs[0], list(part.scenarios))]
        deliver(lambda: blocks)

    parts = {design: Part((design,), range(3), range(1)) for design in (0, 1)}
    finished = dict(running._as_finished(submit, parts))
    assert asked == [0, 1, 0] and finished == {d: [Block(d, [0, 1, 2])] for d in (1, 0)}


def test_workers_get_functions_whose_module_they_lack_and_solved_networks(windy, monkeypatch):
    module = ModuleType("my_changes")
    module.solved = plain_optimum(windy)
    exec("def read(n, name): return solved.generators_t.p[name].sum()", vars(module))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "my_changes", module)
        axes = read_axes({"unit": (module.read, ["cheap"])})
        study = Study(windy, {}, axes, Settings(), None, None, [])
        payload = pack(study, study.definitions)
    assert pickle.loads(payload).axes[0].change(None, "cheap") == pytest.approx(200)


SCRIPT = """
import os, signal, time
import pypsa_zonal as pz
from pypsa_zonal.studies.sweeping import study

def havoc(n, step, script=os.getpid()):
    print("Chatter must not disturb the replies.")
    if step == 1 and not os.path.exists("killed"):
        open("killed", "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    elif step == 1:
        os.kill(script, signal.SIGKILL)
        time.sleep(400)

print("started", flush=True)
study._HOURS_IN_PART = 1
n = pz.load("windy.nc")
pz.sweep(n, [pz.Nodal()], step=(lambda n, s: havoc(n, s), [0, 1]), workers=2, out="out")
"""


@pytest.mark.slow
def test_a_script_without_a_main_guard_outlives_a_worker_and_leaves_none_behind(windy, tmp_path):
    windy.export_to_netcdf(tmp_path / "windy.nc")
    (tmp_path / "study.py").write_text(SCRIPT)
    # The workers share the script's stderr, so this returns only when they have all gone.
    ended = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert ended.returncode == -signal.SIGKILL
    assert ended.stdout == "started\n" and "started" not in ended.stderr
    ds = open_sweep(tmp_path / "out")
    assert ds["status"].values.tolist() == [["ok", "pending"]]
    xr.testing.assert_equal(ds.sel(step=0, drop=True), pz.sweep(windy, [pz.Nodal()], workers=1))
