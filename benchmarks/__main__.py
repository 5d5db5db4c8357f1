"""Run all benchmarks, or those named on the command line."""

import importlib
import sys

from dynastruct_core.engine.local import LocalEngine

SUITES = ("forest", "cuckoo", "router", "dictionary", "server", "scaling")

if unknown := set(sys.argv[1:]) - set(SUITES):
    sys.exit(f"no benchmark {', '.join(unknown)}; there are {', '.join(SUITES)}")
LocalEngine().prepare()
for suite in sys.argv[1:] or SUITES:
    module = importlib.import_module(f"benchmarks.{suite}")
    print(f"\n## {suite.capitalize()}\n\n{module.__doc__}\n\n| Figure | Measured | Target |\n|---|---|---|")
    for figure in module.run():
        print(figure.row(), flush=True)
