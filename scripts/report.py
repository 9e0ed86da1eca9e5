"""report.py RUN STUDY LOG"""

import sys

from mlmc_pkg.pipeline.job import logged
from mlmc_pkg.pipeline.run import Run

run, study, log = sys.argv[1:]
with logged(log):
    from mlmc_pkg.pipeline.publish import report

    report(Run(run), study)
