"""Oblivious samples on a cube, by either sampler."""

import numpy as np

from dynastruct_core.contract.kinds.router_config import RouterConfig
from dynastruct_core.contract.limits import check_reply_size
from dynastruct_core.kernels.jit import Int64s, ReadInt64s, direct, new_record
from dynastruct_core.structures.routers.cube import escape
from dynastruct_core.structures.routers.cube.self_pruning.pruners import least_sizes
from dynastruct_core.structures.routers.paths.pool import Store
from dynastruct_core.structures.routers.paths.search import Search
from dynastruct_core.structures.routers.space.geometry import Cube
from dynastruct_core.structures.routers.space.records import NONE, PathList, gather


class Sampler:
    def __init__(self, cube: Cube, config: RouterConfig, search: Search) -> None:
        least = least_sizes(cube, config.threshold) if config.sampler == "escape" else NONE
        walks = np.empty((3, escape.walk_length(cube.d)), np.int64)
        self._cube, self._sampling = cube, escape.Sampling(least, walks, search, new_record(escape.COUNTERS))

    @property
    def fallbacks(self) -> int:
        return int(self._sampling.counters["fallbacks"])

    def sample(self, store: Store, ends: ReadInt64s, random: Int64s) -> PathList:
        def step(row: int, out: PathList) -> tuple[int, int]:
            rest = PathList(out.lengths[row:], out.vertices) if row else out
            done, filled = direct(escape.sample_paths)(
                self._cube, store, self._sampling, random, ends[2 * row :], rest
            )
            return row + done, filled

        return gather(len(ends) // 2, 2 * self._cube.d + 1, step, check_reply_size)
