"""Meshes: a row is a simplex."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc

from dynastruct._files.kinds.base import Adapter, Inputs
from dynastruct._files.reading import Block, Field, Layout, to_numpy
from dynastruct_core.contract.kinds.meshes import MAX_DIMENSION, MESHES

VERTICES = Field(
    "vertices",
    ("vertices|simplices|simplex|(v|vertex|corner|node|point)[0-9]+", "triangles?|faces?"),
    many=True,
)


class Meshes(Adapter):
    layout = Layout((VERTICES,), takes="mesh")

    def choose(self) -> dict[str, Any]:
        corners = len(self.reading.columns.get("vertices", ()))
        if (first := next(iter(self.blocks), None)) is not None:
            corners = len(self.convert(first, "vertices", MESHES.items[0])[0])
            if not 2 < corners <= MAX_DIMENSION + 1:
                raise self.reading.error(
                    first.places[0],
                    f"a simplex has 3 to {MAX_DIMENSION + 1} vertices, and this has {corners}",
                )
        return {"dimension": corners - 1} if corners > 2 else {}

    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        corners = config.dimension + 1
        for block in self.blocks:
            simplices = self.convert(block, "vertices", inputs["simplices"])
            self.reading.refuse_any(
                to_numpy(pc.list_value_length(simplices)) != corners,
                block.places,
                f"expected {corners} vertices, as the mesh has dimension {config.dimension}",
            )
            ascending = np.sort(to_numpy(simplices.flatten()).reshape(-1, corners))
            is_flat = (np.diff(ascending) == 0).any(axis=1)
            yield self.pass_over(Block({"simplices": simplices}, block.places), is_flat, "repeats a vertex")

    @staticmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        return {"simplices": tuple(f"v{corner + 1}" for corner in range(config.dimension + 1))}
