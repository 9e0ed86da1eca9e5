"""`estimate(cores=2)` gives the numbers of one core, whatever threads the process has."""

import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

STUDY = 'dict(parameters={"random": {"k": {"distribution": "norm"}}}, cost_growth=2, tolerance=0.06)'


def run(folder, script):
    """Return what a script prints. One that deadlocks fails at the time limit."""
    Path("script.py").write_text(f"import os, threading, time, mlmc_pkg\nSTUDY = {STUDY}\n{textwrap.dedent(script)}")
    done = subprocess.run(
        [sys.executable, "script.py"], env=folder.environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_a_model_with_a_thread_pool_runs_in_fresh_processes_with_its_present_values(folder):
    Path("solver.py").write_text("""
import os, time
from concurrent.futures import ThreadPoolExecutor
POOL, SHIFT = ThreadPoolExecutor(1), 0

def solve(level, k):
    time.sleep(0.002)
    open(f"ran_in_{os.getpid()}", "w").close()
    return POOL.submit(lambda: SHIFT + k + 4.0**-level).result()
""")
    script = """
        import solver
        solver.SHIFT = 100  # which a worker would miss if it imported the module
        one, two = (mlmc_pkg.estimate(solver.solve, **STUDY, cores=cores).estimate.item() for cores in (1, 2))
        assert one == two and abs(one - 100) < 0.3
        """
    assert "one core" not in run(folder, script) and len(list(Path().glob("ran_in_*"))) > 1


@pytest.mark.slow
def test_a_sweep_is_not_forked_once_its_first_point_has_started_threads(folder):
    Path("solver.py").write_text("""
import functools
from concurrent.futures import ThreadPoolExecutor
pool = functools.cache(ThreadPoolExecutor)

def solve(level, k, shift):
    return pool(1).submit(lambda: shift + k + 4.0**-level).result()
""")
    script = """
        found = mlmc_pkg.estimate("solver.py:solve", **STUDY, sweep={"shift": range(6)}, cores=2)
        assert (abs(found.estimate - found["shift"]) < 0.3).all()
        """
    run(folder, script)


@pytest.mark.slow
def test_a_model_that_cannot_be_sent_runs_on_one_core_and_says_so(folder):
    script = """
        LOCK = threading.Lock()
        threading.Thread(target=time.sleep, args=[999], daemon=True).start()

        def solve(level, k):
            with LOCK:
                time.sleep(0.002)
            return k + 4.0**-level

        assert abs(mlmc_pkg.estimate(solve, **STUDY, cores=2).estimate.item()) < 0.3
        """
    assert run(folder, script).count("only one core is used") == 1


@pytest.mark.slow
def test_a_setting_that_workers_would_lack_does_not_change_the_samples(folder):
    script = """
        import mpmath
        mpmath.mp.dps = 40  # in double precision the shift would be rounded to 0
        threading.Thread(target=time.sleep, args=[999], daemon=True).start()

        def solve(level, k):
            time.sleep(0.002)
            return k + 4.0**-level + float(mpmath.mpf(10) ** 30 + 5 - mpmath.mpf(10) ** 30)

        assert abs(mlmc_pkg.estimate(solve, **STUDY, cores=2).estimate.item() - 5) < 0.3
        """
    assert "gives other outputs there" in run(folder, script)


def test_only_threads_that_a_model_may_wait_for_rule_out_a_fork(folder):
    script = """
        import faulthandler, numpy, tqdm
        from mlmc_pkg.sampling.forking import can_fork

        numpy.ones((300, 300)) @ numpy.ones((300, 300))  # BLAS has threads, and so has a progress bar
        bar = tqdm.tqdm(total=1)
        assert can_fork(runs_users_code=True)
        faulthandler.dump_traceback_later(999)  # it starts a thread that Python does not list, as JAX does
        assert not can_fork(runs_users_code=True) and can_fork(runs_users_code=False)
        """
    run(folder, script)
