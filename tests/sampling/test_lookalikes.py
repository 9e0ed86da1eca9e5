"""The user is told when a study draws samples that the store holds under another key."""

import functools
from pathlib import Path

import pytest

from mlmc_pkg import estimate
from tests.conftest import MODEL

stored = functools.partial(estimate, "model.py:sample", cost_growth=2, tolerance=0.1, store="results")
NOTE = "look like this study's"


def test_an_edit_that_changes_no_sample_is_pointed_out_once(folder, capsys):
    stored()
    (earlier,) = Path("results/_store").iterdir()
    Path("model.py").write_text(MODEL + "UNUSED = 1")
    stored()
    assert capsys.readouterr().err.count(f"{earlier} holds samples that {NOTE}") == 1
    stored(tolerance=0.05)
    assert NOTE not in capsys.readouterr().err

    calls = len(folder.calls())
    Path("model.py").write_text(MODEL)  # the remedy
    stored()
    assert len(folder.calls()) == calls


@pytest.mark.parametrize("change", [{"seed": 1}, {"parameters": {"scale": 1.001}}])
def test_a_study_with_other_samples_gets_no_note(folder, capsys, change):
    stored()
    stored(**change)
    assert NOTE not in capsys.readouterr().err


def test_outputs_that_are_all_zero_are_no_likeness(folder, capsys):
    for pause in (0, 1e-9):
        stored(parameters={"scale": 0, "pause": pause}, max_cpu_hours=1e-4)
    assert NOTE not in capsys.readouterr().err


@pytest.mark.slow
def test_the_workflow_gives_the_note_for_earlier_runs_alone(folder):
    folder.configure(
        a={"tolerance": 0.1, "sweep": {"poison": [-1, -2]}}, b={"tolerance": 0.1, "parameters": {"poison": -3}}
    )
    assert NOTE not in folder.mlmc("run")
    Path("model.py").write_text(MODEL + "UNUSED = 1")
    output = folder.mlmc("run")
    assert output.count(NOTE) == 2 and "Note: a: " in output and "Note: b: " in output
