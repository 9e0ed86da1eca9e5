"""allocate.py RUN ROUND JOB_SECONDS LOG"""

import sys

from mlmc_pkg.pipeline.job import logged
from mlmc_pkg.pipeline.run import Run

run, number, job_seconds, log = sys.argv[1:]
with logged(log) as terminal:
    from mlmc_pkg.pipeline.stages import allocate

    for line in allocate(Run(run), int(number), float(job_seconds)):
        print(line)
        print(line, file=terminal)
