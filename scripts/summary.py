"""summary.py OUTPUT PUBLISHED...: print every study's result, and fail unless all converged."""

import sys
from pathlib import Path

from mlmc_pkg.files import write_atomically
from mlmc_pkg.pipeline.project import summary
from mlmc_pkg.pipeline.run import read_json

stamps = [read_json(Path(path)) for path in sys.argv[2:]]
print(summary(stamps), file=sys.stderr)
if not all(stamp["converged"] for stamp in stamps):
    sys.exit("Not every study converged: the causes are above, and in the reports.")
write_atomically(Path(sys.argv[1]), summary(stamps))
