"""pilot.py RUN JOB_SECONDS THREADS LOG"""

import sys

from mlmc_pkg.pipeline.job import logged
from mlmc_pkg.pipeline.run import Run

run, job_seconds, threads, log = sys.argv[1:]
with logged(log, threads):
    from mlmc_pkg.pipeline.stages import pilot

    pilot(Run(run), float(job_seconds))
