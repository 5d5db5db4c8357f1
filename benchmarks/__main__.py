"""Run all benchmarks, or those named on the command line, print their tables, and update the manual's page.

With QUICK=1 it runs fewer rounds of the side-by-side ones, and only prints.
"""

import subprocess
import sys

from benchmarks import page
from benchmarks.measure import QUICK

asked = sys.argv[1:] or (page.QUICK_SUITES if QUICK else page.SUITES)
if unknown := set(asked) - set(page.SUITES):
    sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(page.SUITES)}")
# A process each, so that none inherits another's heap or is stopped by another's failure.
failed = [
    suite for suite in asked if subprocess.run([sys.executable, "-m", "benchmarks.page", suite]).returncode
]
sys.exit(f"failed: {', '.join(failed)}" if failed else None)
