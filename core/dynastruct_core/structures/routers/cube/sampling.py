"""Oblivious samples on a cube, by either sampler."""

import numpy as np

from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.jit import Int64s, ReadInt64s
from dynastruct_core.structures.routers.cube import escape
from dynastruct_core.structures.routers.cube.self_pruning.pruners import least_sizes
from dynastruct_core.structures.routers.paths.trail import Trail
from dynastruct_core.structures.routers.space.geometry import Cube
from dynastruct_core.structures.routers.space.records import NONE, PathList, gather


class Sampler:
    def __init__(self, cube: Cube, config: RouterConfig, trail: Trail) -> None:
        self._cube, self._trail = cube, trail
        self._least = least_sizes(cube, config.threshold) if config.sampler == "escape" else NONE
        self._fallbacks = np.zeros(1, np.int64)

    @property
    def fallbacks(self) -> int:
        return int(self._fallbacks[0])

    def sample(self, ends: ReadInt64s, random: Int64s) -> PathList:
        cube, walks = self._cube, np.empty((3, escape.walk_length(self._cube.d)), np.int64)

        def step(row: int, lengths: Int64s, paths: Int64s) -> tuple[int, int]:
            return escape.sample_paths(
                cube, self._least, self._trail, walks, random, self._fallbacks, ends, row, lengths, paths
            )

        return gather(len(ends) // 2, 2 * cube.d + 1, step, check_reply_size)
