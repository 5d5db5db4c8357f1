"""`pyarrow.compute`, imported on first use. It is slow to load, and short calls do without it."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    import pyarrow.compute

    return getattr(pyarrow.compute, name)
