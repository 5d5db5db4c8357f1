"""Seeded writes and exhaustive reads for every kind, so that one test of the engine can run over them all."""

from importlib import import_module

import pytest

from dynastruct_core.contract.catalog import KINDS
from tests.support import effort

# Going by the catalog makes a kind without a workload an error.
ALL_WORKLOADS = {
    name: workload
    for kind in KINDS
    for name, workload in import_module(f"tests.support.kinds.{kind.replace('-', '_')}").WORKLOADS.items()
}
WORKLOADS = {kind: ALL_WORKLOADS[kind] for kind in KINDS}

every_kind = pytest.mark.parametrize("workload", WORKLOADS.values(), ids=list(WORKLOADS))
every_variant = pytest.mark.parametrize("workload", ALL_WORKLOADS.values(), ids=list(ALL_WORKLOADS))


def each_variant_with(name, values, **settings):
    """Every variant with one of the values, in turn. Under `make soak`, with each of them."""
    cases = [
        pytest.param(workload, value, id=f"{value}-{variant}")
        for number, (variant, workload) in enumerate(ALL_WORKLOADS.items())
        for value in effort([values[number % len(values)]], values)
    ]
    return pytest.mark.parametrize(("workload", name), cases, **settings)
