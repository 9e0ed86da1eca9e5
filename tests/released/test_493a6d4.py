"""What release 493a6d4 keyed and stored is still found and used. That release wrote all that is in 493a6d4/.

examples.json holds the keys of each example's points. For a study that the release before did not have, it also holds
the estimate and error of up to three outputs, at three times the loosest tolerance.
"""

import importlib
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from mlmc_pkg import SampleError, estimate
from mlmc_pkg.config.reading import read
from mlmc_pkg.config.sweep import Sweep
from mlmc_pkg.sampling.store import BlockCache
from tests.conftest import loosened

HOME = Path(__file__).with_name("493a6d4")
EXAMPLES = HOME / "examples"
RELEASED = json.loads((HOME / "examples.json").read_text())
STUDIES = read(HOME / "store/config.yaml")["studies"]

on_the_releases_python = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="these keys hold 3.11's bytecode")


def opened(name):
    file, study = name.split(":")
    return dict(read(EXAMPLES / file)["studies"][study]), (EXAMPLES / file).parent


def test_every_study_is_pinned():
    files = [path.relative_to(EXAMPLES) for path in EXAMPLES.rglob("*.yaml")]
    assert {f"{file}:{name}" for file in files for name in read(EXAMPLES / file)["studies"]} == set(RELEASED)


@pytest.mark.parametrize("name", RELEASED)
def test_the_keys_are_unchanged(name, tmp_path, monkeypatch):
    """A command's key holds the content of its program, so stand-ins take the place of this machine's."""
    for program in ("awk", "ngspice"):
        (tmp_path / program).write_text("#!/bin/sh\n")
        (tmp_path / program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    assert list(dict.fromkeys(study.key for study in Sweep(*opened(name)).studies)) == RELEASED[name]["keys"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, pinned in RELEASED.items() if "estimate" in pinned])
def test_the_study_runs_and_agrees_within_the_errors(name, tmp_path, monkeypatch):
    study, folder = opened(name)
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    old, new = RELEASED[name], estimate(**loosened(study)).isel(tolerance=0)
    values, errors = (new[variable].values.ravel()[old["outputs"]] for variable in ("estimate", "rmse"))
    assert (abs(values - old["estimate"]) <= 4 * np.hypot(errors, old["rmse"]) + 1e-12).all()


@pytest.fixture
def store(folder):
    """The release's folder, as its user left it."""
    shutil.copytree(HOME / "store", folder.path, dirs_exist_ok=True)
    Path("case/.DS_Store").write_text("Finder")
    return folder.path / "stored/_store"


@pytest.fixture
def added(monkeypatch):
    """The folder and the number of each block that is drawn for a store."""
    blocks, add = set(), BlockCache.add

    def recorded(cache, block, row, raw):
        blocks.add(("/".join(cache.folder.parts[-4:]), block))
        add(cache, block, row, raw)

    monkeypatch.setattr(BlockCache, "add", recorded)
    return blocks


@pytest.fixture
def functions(store, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    yield importlib.import_module("functions")
    del sys.modules["functions"]


def shards(store):
    return {path: path.read_bytes() for path in store.rglob("*.h5")}


def blocks_in(store):
    return {
        ("/".join(path.parts[-5:-1]), block)
        for path in store.rglob("*.h5")
        for block in range(int(path.stem[:6]), int(path.stem[7:]) + 1)
    }


@pytest.mark.parametrize("name", [name for name in STUDIES if name != "misread"])
def test_the_stored_samples_are_used_and_extended(store, added, name):
    """The planner may ask for other counts than the release did, but never for a block that is stored."""
    before, stored, folders = shards(store), blocks_in(store), set(store.glob("*-*"))
    tighter = STUDIES[name] | {"tolerance": STUDIES[name]["tolerance"] / (16 if name == "chains" else 3)}
    same, extended = estimate(**STUDIES[name], store="stored"), estimate(**tighter, store="stored")
    assert added and not added & stored
    assert shards(store).items() > before.items() and set(store.glob("*-*")) == folders

    old = xr.load_dataset(f"stored/{name}/estimate.nc")
    assert set(old) <= set(same) and set(old.attrs) <= set(same.attrs)
    assert (abs(same.estimate - old.estimate) <= 3 * np.hypot(same.rmse, old.rmse)).all()

    xr.testing.assert_allclose(extended.estimate, estimate(**tighter, store="fresh").estimate, rtol=1e-9)


@pytest.mark.parametrize("name", ["sweep", "rare_event", "posterior", "chains"])
def test_a_stored_dataset_still_gives_a_report(name, tmp_path):
    old = xr.load_dataset(HOME / f"store/stored/{name}/estimate.nc")
    assert old.attrs["format_version"] == 1 and len(old.mlmc.table()) == old.estimate.size
    assert name in old.mlmc.report(tmp_path).read_text()


def test_samples_that_were_keyed_with_clutter_outlast_it(store, added):
    estimate(**STUDIES["table"], store="stored")
    Path("case/.DS_Store").unlink()
    estimate(**STUDIES["table"], store="stored")
    assert not added


def test_samples_that_were_misread_are_set_aside(store, capsys):
    """The deflection is -k / 1000, with k uniform on (1, 2). The release stored the force, k, in its place."""
    before = set(shards(store).values())
    assert estimate(**STUDIES["misread"], store="stored").estimate.item() == pytest.approx(-0.0015, abs=0.0003)
    (aside,) = store.glob("set_aside_*")
    assert aside.name in capsys.readouterr().err and set(shards(store).values()) > before

    key = aside.name.removeprefix("set_aside_1_")  # the message's remedy, for a model that does not repeat
    shutil.rmtree(store / key, ignore_errors=True)
    aside.rename(store / key)
    assert estimate(**STUDIES["misread"], store="stored").estimate.item() > 1


def test_stored_samples_are_tested_once_and_never_believed_untested(store, monkeypatch):
    working = os.environ["PATH"]
    monkeypatch.setenv("PATH", "/nowhere")  # so the solver finds no awk
    before = shards(store)
    with pytest.raises(SampleError, match="awk"):
        estimate(**STUDIES["table"] | {"parameters": STUDIES["table"]["parameters"] | {"retries": 0}}, store="stored")
    assert shards(store) == before

    monkeypatch.setenv("PATH", working)
    tested = estimate(**STUDIES["table"], store="stored")
    monkeypatch.setenv("PATH", "/nowhere")
    assert estimate(**STUDIES["table"], store="stored").estimate == tested.estimate


@pytest.mark.slow
def test_the_workflow_and_its_commands_find_the_stored_samples(store, folder):
    stored = blocks_in(store)
    assert "(0 shards" not in folder.mlmc("status")
    assert "may have got their outputs wrong" in folder.mlmc("export", "--study", "misread")
    output = folder.mlmc("run")
    assert output.count("Note: ") == 1 and "Note: misread: the stored samples come out differently" in output
    assert xr.load_dataset("stored/misread/estimate.nc").estimate.item() == pytest.approx(-0.0015, abs=0.0003)
    listed = folder.mlmc("clean", "--yes")
    assert listed.count(" shards, ") == 3 and "set_aside_1_" in listed  # and the two that no config names
    assert len({key.partition("/")[0] for key, _ in stored & blocks_in(store)}) == 7
    assert folder.mlmc("status").count("up to date") == len(STUDIES)


@on_the_releases_python
def test_a_function_finds_the_samples_under_its_earlier_key(functions, added):
    assert estimate(functions.logged, store="stored", **functions.STUDY).estimate.item() == pytest.approx(1.2923253)
    assert not added and not functions.CALLS


@on_the_releases_python
def test_samples_whose_key_left_an_object_out_are_not_used(functions, capsys):
    functions.SOURCE.strength = 100.0
    assert estimate(functions.through_add, store="stored", **functions.STUDY).estimate.item() == pytest.approx(
        100, abs=1
    )
    assert "look like" not in capsys.readouterr().err
    functions.SOURCE.strength = 1.0
    estimate(functions.through_add, store="stored", **functions.STUDY)
    assert "look like this study's" in capsys.readouterr().err


@on_the_releases_python
def test_an_earlier_key_serves_only_one_of_the_functions_that_it_confused(store, added):
    """An annotation within a function changes its source, and so today's key, but not its bytecode."""
    text, keys = Path("functions.py").read_text(), []
    for name, source in [("same", text), ("other", text.replace("u = rng", "u: list = rng"))]:
        Path(f"{name}.py").write_text(source)
        spec = importlib.util.spec_from_file_location(name, Path(f"{name}.py").absolute())
        spec.loader.exec_module(module := sys.modules.setdefault(name, importlib.util.module_from_spec(spec)))
        study = Sweep({"model": module.logged, **module.STUDY}, Path.cwd()).studies[0]
        keys.append((study.key, study.earlier_key()))
        estimate(module.logged, store="stored", **module.STUDY)
        assert bool(added) == (name == "other")
        del sys.modules[name]
    assert keys[0][0] != keys[1][0] and keys[0][1] == keys[1][1]
