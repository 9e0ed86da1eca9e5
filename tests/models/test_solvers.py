"""Solvers as they come: how they are given their inputs, and what is said of their outputs."""

import csv
import io
import os
import re
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from mlmc_pkg import ConfigError, MLMCError, NotConverged, SampleError, estimate
from mlmc_pkg.cli import main
from mlmc_pkg.config.reading import read
from mlmc_pkg.config.study import Study
from mlmc_pkg.models.external.placeholders import Text
from mlmc_pkg.reporting.report import write_report
from tests.cases.sde import UNCERTAIN
from tests.conftest import ROOT

X = {"x": {"distribution": "uniform", "loc": 1, "scale": 0.2}}
SMALL = {"rates": {"alpha": 1}, "cost_growth": 2, "pilot_samples": 8, "tolerance": 0.05}


def awk(program, *more, **parameters):
    """v is x, with a first-order error."""
    Path("sim.awk").write_text(
        f'BEGIN {{ v = x * (1 + 0.1 / 2 ^ l); print l, x >> "{Path.cwd()}/calls.log"; {program} }}'
    )
    words = ["awk", "-v", "x={x}", "-v", "l={level}", *more, "-f", "sim.awk"]
    return {"model": "command", "parameters": {"command": words, "random": X, "retries": 0} | parameters, **SMALL}


def assert_near(result, *truth):
    assert (abs(result.estimate.values[0] - truth) < 3.5 * result.rmse.values[0]).all()


def test_named_outputs_from_a_stream_a_table_and_json(folder):
    program = r"""print "vout = " v; print "pages = 2.1"; print "t,cd\n0,9\n1," 2 * v > "f.csv"
        print "{\"a\": {\"b\": " 3 * v "}}" > "s.json" """
    sources = {
        "v": {"pattern": r"vout = (\S+)"},
        "cd": {"file": "f.csv", "column": "cd"},
        "b": {"file": "s.json", "key": "a.b"},
    }
    result = estimate(**awk(program, read=sources) | {"tolerance": {"v": 0.05, "cd": 0.1, "b": 0.2}})
    assert result.output.values.tolist() == ["v", "cd", "b"]
    # On a busy machine awk is slow enough for its flat cost to be noticed.
    assert all(line.startswith("The declared cost") for line in result.attrs["warnings"].splitlines())
    assert_near(result, 1.1, 2.2, 3.3)


@pytest.mark.parametrize(("file", "redirection"), [("results.out", '> "results.out"'), ("stdout", "")])
def test_one_value_and_label_per_line(folder, file, redirection):
    program = f'print v, "f1" {redirection}; print 2 * v, "f2" {redirection}'
    assert_near(estimate(**awk(program, read=file)), 1.1, 2.2)


def test_the_line_that_was_read_is_shown_and_a_constant_is_reported_after_the_pilot(folder, capsys):
    study = awk('print "result", v; print "<b>Done</b> in 3 iterations"') | {"pilot_samples": None}
    result = estimate(**study, store="results")
    assert len(folder.calls()) < 100
    assert all("'<b>Done</b> in 3 iterations'" in line for line in result.attrs["warnings"].splitlines())
    assert "the same in all" in result.attrs["warnings"] == estimate(**study, store="results").attrs["warnings"]
    write_report(result, folder.path, None)
    assert "<code>&lt;b&gt;Done" in (folder.path / "report.html").read_text()
    folder.configure(a=study)
    main(["check"])
    assert "read from lines such as '<b>Done" in capsys.readouterr().out


def test_a_json_object_names_the_outputs(folder):
    study = awk(r'print "{\"flux\": " v ", \"area\": " 2 * v "}"') | {"store": "results"}
    for _ in range(2):  # the second from the store
        assert estimate(**study).output.values.tolist() == ["flux", "area"]
    with pytest.raises(ConfigError, match=r"outputs: .*\[flux, area\]"):
        estimate(**study, outputs=["area", "flux"])


def test_python_models_may_return_dicts():
    def sample(level, n, rng):
        x = rng.random(n)
        return [{"b": x * (1 + 2.0**-k), "a": 2 * x * (1 + 2.0**-k)} for k in (level, level - 1)]

    single = {"parameters": {"random": X}, **SMALL}
    assert estimate(lambda level, x: {"b": x + 2**-level, "a": [x, x]}, **single).output.values.tolist() == [
        "b",
        "a[0]",
        "a[1]",
    ]
    for estimator in ("mlmc", "mlqmc"):
        result = estimate(sample, **SMALL, estimator=estimator)
        assert_near(result.sel(output=["a", "b"]), 1, 0.5)
    with pytest.raises(SampleError, match="must return a number"):
        estimate(lambda level, x: {"b": "high"}, **single | {"parameters": {"random": X, "retries": 0}})
    with pytest.raises(SampleError, match="in one order"):
        estimate(lambda level, x: dict.fromkeys("ab" if level else "ba", x), **single)


def test_a_failed_run_keeps_its_folder_and_shows_both_streams(folder, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    program = 'print "*ERROR jacobian"; print "see log" > "/dev/stderr"; print "details" > "job.log"; exit 201'
    with pytest.raises(SampleError, match=r"(?s)status 201.*\*ERROR jacobian.*see log") as caught:
        estimate(**awk(program, retries=1))
    (kept,) = tmp_path.glob("mlmc-run-*")
    assert str(kept) in str(caught.value) and (kept / "job.log").read_text() == "details\n"


VALUES = {"k": 1234.5678, "n": 8, "a": np.array([1.0, 2.5]), "mesh": "a b.msh", "on": True}


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{k:10.3f}|{k:.2E}|{n:03d}|{n:.1f}|{mesh:>8}|{on}", "  1234.568|1.23E+03|008|8.0| a b.msh|true"),
        ("{a} {a[1]} {a:.1f}", "1 2.5 2.5 1.0 2.5"),
        ("{{k}} {{k:8.3f}} {{z}}", "{k} {k:8.3f} {z}"),
        (
            '{z:8.3f} {{z:1}} {k*2} { k } ${k} {"k": {n}} {z[0]} {}',
            '{z:8.3f} {{z:1}} {k*2} { k } ${k} {"k": 8} {z[0]} {}',
        ),
    ],
)
def test_placeholders(text, filled):
    assert Text(text, VALUES).filled(VALUES) == filled


@pytest.mark.parametrize(
    "text", ["{x:%.3f}", "{x:F8.3}", "{x:d}", "{x!r}", "{x: 1}", "{x:}", "{x[0]}", "{x:.0f}", "{seed:s}"]
)
def test_a_known_name_with_a_bad_format_is_refused(folder, text):
    Path("in").write_text(text)
    with pytest.raises(ConfigError, match=re.escape(text)):
        estimate(**awk("print v", templates={"in": "in"}))


def test_formats_files_constants_and_vectors_reach_the_program(folder):
    Path("materials").mkdir()
    Path("materials/steel").write_text("2\n")
    Path("in").write_text("{x:8.5f} {density} {a}\n")
    program = """getline s < "materials/steel"; getline < "in"; print s * $1 * $2 * (1 + h) + $3 + $4 + $5
        print "spoilt" > "materials/steel" """
    random = X | {"a": {"distribution": "norm", "mean": 1, "std": 0.01, "size": 3}}
    study = awk(
        program, "-v", "h={h:.3e}", templates={"in": "in"}, files="materials", constants={"density": 0.5}, random=random
    )
    assert_near(estimate(**study, per_level={"h": "0.1/2^level"}), 4.1)
    assert Path("materials/steel").read_text() == "2\n"
    before = Study(study | {"per_level": {"h": "0.1/2^level"}}, folder.path).key
    Path("materials/steel").write_text("3\n")
    assert Study(study | {"per_level": {"h": "0.1/2^level"}}, folder.path).key != before


@pytest.mark.parametrize("way", ["files", "argument", "list"])
def test_adding_or_editing_one_mesh_spares_the_samples_of_the_others(folder, way):
    def run(levels):
        meshes = [f"mesh{level}.txt" for level in range(levels)]
        name = {"files": "mesh{level}.txt", "argument": "mesh{level}.txt", "list": "{mesh}"}[way]
        study = awk("getline e < ARGV[1]; print v + e", files=[name] * (way == "files"))
        study["parameters"]["command"].append(name)
        return estimate(**study, per_level={"mesh": meshes} if way == "list" else {}, store="results")

    for level in range(3):
        Path(f"mesh{level}.txt").write_text(f"{0.5 / 2**level}\n")
    with pytest.raises(NotConverged, match="Add a finer level"):
        run(3)
    for level in range(3, 7):
        Path(f"mesh{level}.txt").write_text(f"{0.5 / 2**level}\n")
    assert_near(run(7), 1.1)
    calls = folder.calls()
    assert len(set(calls)) == len(calls)
    Path("mesh2.txt").write_text("0.124\n")
    run(7)
    assert {call.split()[0] for call in folder.calls()[len(calls) :]} == {"1", "2", "3"}  # the pairs that hold level 2


def test_per_level_reaches_python_as_keywords_and_the_level_is_optional():
    def solve(x, cells, h, scheme):
        assert (type(cells), type(h), scheme) == (int, float, "upwind") and cells * h == 4
        return x * (1 + 0.1 * h)

    keys = {"parameters": {"random": X}, **SMALL}
    assert_near(
        estimate(solve, per_level={"cells": "4*2^level", "h": "1/2^level", "scheme": ["upwind"] * 9}, **keys), 1.1
    )
    assert_near(estimate(lambda level, x, h: x + h * (level >= 0), per_level={"h": "0.1/2^level"}, **keys), 1.1)
    multi = keys | {"estimator": "mimc", "indices": 2, "per_level": {"h": "2^-level0 + 4^-level1"}}
    assert_near(estimate(lambda x, h: x + 0.1 * h, **multi), 1.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"per_level": {"h": "1/2^levle"}}, "per_level.h: unknown name"),
        ({"per_level": {"h": "1/level"}}, "undefined on level 0"),
        ({"per_level": {"h": []}}, "per_level.h: give a formula"),
        ({"per_level": {"h": [1]}}, "a bias cannot be measured"),
        ({"per_level": {"h": [1, 2]}, "fidelities": 3}, "end at level 1"),
        ({"per_level": {"x": "level"}}, "given twice"),
        ({"per_level": {"g": "level"}}, "no parameter 'g'"),
        ({"per_level": {"h": "level"}, "model": "gbm", "parameters": {}}, "levels and outputs of its own"),
    ],
)
def test_bad_per_level(keys, message):
    with pytest.raises(ConfigError, match=message):
        estimate(**{"model": lambda level, x, h=1: x, "parameters": {"random": X}, **SMALL, **keys})


@pytest.mark.parametrize("estimator", ["mlmc", "mlqmc"])
def test_export_gives_each_run_with_its_inputs(folder, capsys, estimator):
    (folder.path / "model.py").write_text("def solve(x, a, h, tag):\n    return {'=cmd()': x + a[1] + h, 'y': -x}")
    random = X | {"a": {"distribution": "norm", "scale": 0.1, "size": 2}}
    study = {"model": "model.py:solve", "parameters": {"random": random}, "estimator": estimator, **SMALL}
    study |= {"per_level": {"h": "0.1/2^level", "tag": ["@SUM(1)"] * 9}, "correlations": [["x", "a[1]", 0.5]]}
    folder.configure(a=study)
    with pytest.raises(SystemExit, match="mlmc run"):
        main(["export"])
    result = estimate(**study, store="results")
    main(["export", "config.yaml", "--study", "a"])
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert list(rows[0]) == ["level", "sample", "h", "tag", "seed", "x", "a[0]", "a[1]", "'=cmd()", "y"]
    assert len({row["sample"] for row in rows}) >= result.samples.sum() and rows[0]["tag"] == "'@SUM(1)"
    for row in rows:
        assert float(row["'=cmd()"]) == float(row["x"]) + float(row["a[1]"]) + 0.1 / 2 ** int(row["level"])
    main(["export", "-o", "runs.csv"])
    assert list(csv.DictReader(Path("runs.csv").read_text().splitlines())) == rows


def test_export_says_which_runs_it_leaves_out(folder):
    folder.configure(a=(study := {"model": "sde", "parameters": UNCERTAIN, "statistic": "sobol", "tolerance": 0.2}))
    estimate(**study, store="results")
    with pytest.raises(SystemExit, match="no plain runs"):
        main(["export"])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
@pytest.mark.parametrize("way", ["estimate", "run"])
def test_a_signal_leaves_no_simulator_and_no_scratch_folder(folder, number, way):
    import psutil

    Path("solver.sh").write_text(f'sleep 600 & echo $! > "{folder.path}/pid"; wait')
    study = {"model": "command", "parameters": {"command": ["sh", "solver.sh", "{level}", "{x}"], "random": X}, **SMALL}
    folder.configure(a=study)
    Path("script.py").write_text(f"import mlmc_pkg\nmlmc_pkg.estimate(**{study})")
    Path("scratch").mkdir()
    folder.environment["TMPDIR"] = str(folder.path / "scratch")
    default = lambda: signal.signal(number, signal.SIG_DFL)  # noqa: E731
    process = folder.start(
        *(["script"] if way == "estimate" else ["mlmc_pkg", "run"]), preexec_fn=default, start_new_session=True
    )
    while not (Path("pid").exists() and Path("pid").read_text()):
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.05)
    simulator = psutil.Process(int(Path("pid").read_text()))
    process.send_signal(number)
    output = process.communicate(timeout=60)[0]
    assert process.returncode and not list(Path("scratch").glob("mlmc-run-*"))
    assert not simulator.is_running() or simulator.status() == psutil.STATUS_ZOMBIE
    assert way == "estimate" or (output.count("nterrupted") == 1 and output.endswith("goes on from them.\n"))


@pytest.mark.slow
def test_a_model_that_uses_openmp_runs_on_two_cores(folder):
    Path("script.py").write_text("""
import time, numba, mlmc_pkg

@numba.njit(parallel=True)
def scaled(x, h):
    return x * (1 + h)

def sample(level, n, rng):
    time.sleep(2e-5 * n)
    return scaled(x := rng.standard_normal(n), 0.1 * 2.0**-level), scaled(x, 0.2 * 2.0**-level)

one, two = (mlmc_pkg.estimate(sample, cost_growth=2, tolerance=0.005, cores=cores).estimate for cores in (1, 2))
assert one == two
""")
    folder.finish(folder.start("script"))


def test_a_worker_that_dies_gets_a_message():
    def sample(level, n, rng, parent=os.getpid()):  # noqa: B008
        time.sleep(1e-4 * n)
        if os.getpid() != parent:
            os._exit(1)
        return (x := rng.standard_normal(n)) + 2.0**-level, x + 2.0 ** (1 - level)

    with pytest.raises(MLMCError, match="cores=1"):
        estimate(sample, cost_growth=2, tolerance=0.005, cores=2)


@pytest.mark.parametrize("installed", [True, False])
def test_a_library_on_pythonpath_is_keyed_soon_and_steadily(folder, installed):
    import skfem

    shutil.copytree(Path(skfem.__file__).parent, "libraries/skfem")
    if installed:
        Path("libraries/scikit_fem-1.dist-info").mkdir()
    Path("script.py").write_text(f"""
import sys; sys.path.insert(0, "libraries")
import skfem, pathlib
from mlmc_pkg.config.study import Study
def solve(level, x):
    return x * skfem.MeshLine().refined(level).param() * factor
for factor in (1, 2, 1):
    print(Study({{"model": solve, "parameters": {{"random": {X}}}, "tolerance": 1}}, pathlib.Path()).key)
""")
    first, second, third = folder.start("script").communicate(timeout=120)[0].split()
    assert first == third != second


@pytest.mark.slow
def test_the_ngspice_example_gives_the_filters_closed_form(monkeypatch):
    """The diode never conducts, so at half a period v = q (1 + exp(-pi / q)) / (1 + q^2), with q = omega R C."""
    monkeypatch.chdir(ROOT / "config/examples/ngspice")
    z, weights = np.polynomial.hermite_e.hermegauss(20)
    q = 1000 * np.pi * np.outer(1000 + 50 * z, 1e-6 / np.sqrt(1.01) * np.exp(np.sqrt(np.log(1.01)) * z))
    truth = weights @ (q * (1 + np.exp(-np.pi / q)) / (1 + q * q)) @ weights / (2 * np.pi)
    assert_near(estimate(**read(Path("config.yaml"))["studies"]["filter"]), truth)


@pytest.mark.slow
def test_the_scikit_fem_example_gives_the_torsion_series_for_a_constant_field(monkeypatch):
    """With one mode, k is lognormal and constant. The series gives 0.0736714 at the centre and 0.0351443 on average."""
    monkeypatch.chdir(ROOT / "config/examples/scikit_fem")
    study = read(Path("config.yaml"))["studies"]["plate"]
    study["parameters"]["random"]["modes"]["size"] = 1
    assert_near(estimate(**study), *(10 * np.exp(0.125) * np.array([0.0736714, 0.0351443])))
