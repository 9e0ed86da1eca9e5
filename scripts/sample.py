"""sample.py RUN ROUND JOB THREADS LOG"""

import sys

from mlmc_pkg.pipeline.job import logged
from mlmc_pkg.pipeline.run import Run

run, number, job, threads, log = sys.argv[1:]
with logged(log, threads) as terminal:
    from mlmc_pkg.pipeline.stages import sample

    sample(Run(run), int(number), int(job))
    if len(Run(run).jobs(number)) > 2:
        print(f"{', '.join(Run(run).spec()['studies'])}: {Run(run).jobs_done(number)}", file=terminal)
