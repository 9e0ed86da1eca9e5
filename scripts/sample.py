"""sample.py RUN ROUND JOB THREADS LOG"""

import sys

from mlmc_pkg.pipeline.job import logged
from mlmc_pkg.pipeline.run import Run

run, number, job, threads, log = sys.argv[1:]
with logged(log, threads):
    from mlmc_pkg.pipeline.stages import sample

    sample(Run(run), int(number), int(job))
