import errno
import json
from pathlib import Path

import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.io.saving import export_folder
from pypsa_zonal.io.saving.export_folder import RECORD
from pypsa_zonal.io.saving.output import write_tables


def export(folder, names, mw=1.0, texts=None):
    write_tables(dict.fromkeys(names.split(), pd.DataFrame({"mw": [mw]})), folder, texts)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name != RECORD}


def test_an_export_removes_the_last_ones_files_and_no_others(tmp_path):
    (tmp_path / "redispatch_notes.csv").write_text("mine", "utf-8-sig")
    export(tmp_path, "prices redispatch_cost", texts={"zones.geojson": "{}"})
    export(tmp_path, "prices flows", 2.0)
    assert set(contents(tmp_path)) == {"prices.csv", "flows.csv", "redispatch_notes.csv"}
    assert pd.read_csv(tmp_path / "prices.csv")["mw"].item() == 2


@pytest.mark.parametrize(
    ("name", "cause"),
    [("prices", "was changed"), ("shed", "was changed"), ("flows", "no export wrote")],
)
def test_a_file_of_the_users_is_never_lost(tmp_path, name, cause):
    export(tmp_path, "prices shed")
    (tmp_path / f"{name}.csv").write_text("mine", "utf-8-sig")
    before = contents(tmp_path)
    with pytest.raises(pz.InputError, match=f"{name}.csv.*{cause}"):
        export(tmp_path, "prices flows", 2.0)
    assert contents(tmp_path) == before


def test_an_export_of_the_first_release_is_replaced_but_not_mixed_with(tmp_path):
    export(tmp_path, "binding_limits prices redispatch_cost")
    (tmp_path / RECORD).unlink()
    before = contents(tmp_path)
    with pytest.raises(pz.InputError, match=r"'redispatch_cost\.csv' of an earlier export"):
        export(tmp_path, "binding_limits prices", 2.0)
    assert contents(tmp_path) == before
    export(tmp_path, "binding_limits prices redispatch_cost", 2.0)
    assert pd.read_csv(tmp_path / "prices.csv")["mw"].item() == 2


def test_a_record_deletes_nothing_outside_its_folder(tmp_path):
    export(tmp_path / "a", "prices")
    record = json.loads((tmp_path / "a" / RECORD).read_text())
    (tmp_path / "b").mkdir()
    record["files"] = {"../a/prices.csv": record["files"]["prices.csv"]}
    (tmp_path / "b" / RECORD).write_text(json.dumps(record))
    export(tmp_path / "b", "flows")
    assert set(contents(tmp_path / "a")) == {"prices.csv"}


def test_a_disk_that_fills_late_leaves_the_last_export_whole(tmp_path, monkeypatch):
    def flush(draft):
        if draft.name.endswith("flows.csv"):
            raise OSError(errno.ENOSPC, "No space left on device")

    export(tmp_path, "prices shed")
    before = contents(tmp_path)
    monkeypatch.setattr(export_folder, "flush", flush)
    with pytest.raises(pz.InputError, match=r"flows\.csv cannot be written: No space"):
        export(tmp_path, "prices flows cost", 2.0)
    assert contents(tmp_path) == before


def test_an_export_that_was_cut_short_is_cleared_by_the_next(tmp_path, monkeypatch):
    replace = Path.replace

    def cut_short(draft, target):
        if target.name == "flows.csv":
            raise KeyboardInterrupt
        return replace(draft, target)

    export(tmp_path, "prices flows")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", cut_short)
        export(tmp_path, "prices flows", 2.0)
    export(tmp_path, "cost")
    assert set(contents(tmp_path)) == {"cost.csv"}
