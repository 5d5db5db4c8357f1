"""Routers: a file has a network's links, or demands between its nodes, or both."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from dynastruct._files import values
from dynastruct._files.kinds.base import Adapter, Inputs, is_repeat, numbered
from dynastruct._files.reading import SOURCE, TARGET, Block, Field, Layout, Numbers, Reading, show, to_numpy
from dynastruct._files.spool import Spool, cut, join
from dynastruct._handles.base import Handle
from dynastruct._reply import Reply
from dynastruct_core.contract.batches import check
from dynastruct_core.contract.columns import Column
from dynastruct_core.contract.kinds.router_config import MAX_AMOUNT, MAX_NETWORK_TEXT, MIN_CAPACITY
from dynastruct_core.contract.kinds.routers import ROUTERS


def _optional(name: str, *headings: str, numeric: bool = False) -> Field:
    return Field(name, headings, required=False, nullable=True, by_position=False, numeric=numeric)


DEMAND = Field("demand", ("demands?(id|name)?",), required=False, by_position=False)
_VOLUME = _optional("volume", "volumes?", "traffic|rate|amount|[kmg]bps")
_CAPACITY = _optional(
    "capacity", "capacity|capacities", "capacity.*|cap|bandwidth.*|bw|linkspeedraw", numeric=True
)
_COST = _optional("cost", "costs?", "(igp)?(weight|metric|cost)", "length|dist(ance)?", numeric=True)
_FAILED = _optional("failed", "failed")
_AMOUNTS = {"volume": "volumes", "capacity": "capacities", "cost": "costs"}
_CONFIG_BYTES = MAX_NETWORK_TEXT // 2
"""How much of a network goes into the config. `link` adds the rest."""


class Routers(Adapter):
    layout = Layout((SOURCE, TARGET, DEMAND, _VOLUME, _CAPACITY, _COST, _FAILED), takes="graph")
    knows_weights = True

    def __init__(self, reading: Reading, blocks: Spool, known: Any, is_new: bool) -> None:
        super().__init__(reading, blocks, known, is_new)
        self._is_traffic = known.get("routing") == "traffic"
        if not self._is_traffic:
            for field in sorted(reading.fields & {*_AMOUNTS, "weight"}):
                self.leave_out(field, """; weights and volumes need --config '{"routing": "traffic"}'""")
        are_demands = "demand" in reading.fields or (
            self._is_traffic and ("volume" in reading.fields or reading.is_matrix)
        )
        for field in sorted(reading.fields & ({"capacity", "cost", "failed"} if are_demands else set())):
            self.leave_out(field, ", since the rows are demands")
        self.replaces, self.operation = are_demands, "insert" if are_demands else "link"
        self._beside = reading.tables.pop("links", None) if are_demands else None
        """The links that come with the demands."""
        self._network: list[list[Any]] | None = None
        self._ends: tuple[Any, Numbers] | None = None
        """The nodes that the demands name, and the line of each."""
        self._links_first: Block | None = None
        self._failures: list[tuple[str, dict[str, Any]]] = []

    def choose(self) -> dict[str, Any]:
        if self.operation == "link":
            return {"network": [], "ids": self.infer("ids", "source", "target", otherwise="int")}
        chosen: dict[str, Any] = {}
        if self._beside and "network" in self.known:
            ends = {end: values.narrow(self._beside.columns[end]) for end in ("source", "target")}
            chosen["ids"] = "int" if all(each.type == pa.int64() for each in ends.values()) else "str"
        elif self._is_traffic and not self.known.get("network"):
            raise self.reading.error(None, "it holds demands; load the network's links first")
        if "demand" in self.reading.fields:
            chosen["demand_ids"] = self.infer("demand_ids", "demand", otherwise="int")
        return chosen

    def requests(self, inputs: Inputs, config: Any) -> Iterator[Block]:
        for_links = check.resolve(ROUTERS.operation("link").inputs, config)
        if self._beside and len(self._beside.places):
            own, self.reading = self.reading, self.reading.beside(self._beside)
            self._links_first = self._links([self._beside], for_links, config)
            self.reading, self.in_config = own, 0
            self.reading.note(f"Also took {len(self._beside.places):,} links and failures")
        if self.blocks.rows and self.operation == "link":
            yield from cut(self._links(list(self.blocks), for_links, config))
        elif self.blocks.rows:
            yield from cut(self._demands(inputs, config))

    def _amounts(self, block: Block, field: str, column: Column) -> Any:
        """An attribute that only some edges have is NaN on the others."""
        may_lack = self.reading.format in ("gml", "graphml", "gexf", "networkx")
        numbers = np.asarray(self.convert(block, field, replace(column, nullable=may_lack)))
        least = MIN_CAPACITY if field == "capacity" else 0
        rule = f"a {field} is {'positive' if least else 'not negative'}, and at most {MAX_AMOUNT:g}"
        self.reading.refuse_any((numbers < least) | (numbers > MAX_AMOUNT), block.places, rule)
        return pa.array(numbers)

    def _links(self, blocks: list[Block], inputs: Inputs, config: Any) -> Block:
        fields = self.reading.fields
        names = _AMOUNTS | {"weight": "costs"} if self._is_traffic else {}
        amounts = {field: names[field] for field in sorted(fields) if field in names}
        links = join(
            [
                Block(
                    {"edges": self.pairs(block, inputs["edges"])}
                    | {name: self._amounts(block, field, inputs[name]) for field, name in amounts.items()},
                    block.places,
                )
                for block in blocks
            ]
        )
        if "failed" in fields:
            self._note_failures(
                links, np.concatenate([self.flags(b.columns["failed"], b.places, "failed") for b in blocks])
            )
        if config.network is None and "failed" in fields:
            return links.slice(0, 0)  # A cube's links are fixed, and only its failures count.
        self._join_parallel(links)
        links = self.simple_edges(links, "edges")
        edges, in_config = links.columns["edges"], 0
        # A router embeds its cube in the network of its config, and goes back to that network when cleared.
        is_open = self.known.get("network") == [] if self.reading.config else "network" not in self.known
        if self.is_new and is_open:
            in_config = len(edges)
            while edges[:in_config].flatten().nbytes > _CONFIG_BYTES:
                in_config //= 2
            self._network = edges[:in_config].to_pylist()
        if in_config < len(edges) and config.routing not in ("shortest", "traffic"):
            self.reading.note("The new links are usable, and the next rebuild takes them into the cube")
        if amounts:
            self.replaces = True
            return links  # A config holds no numbers.
        self.in_config = in_config
        return links.slice(in_config, len(edges))

    def _note_failures(self, links: Block, is_down: Numbers) -> None:
        """A row from a vertex to itself stands for that vertex."""
        edges = links.columns["edges"]
        tails, heads = (pc.list_element(edges, end) for end in (0, 1))
        is_vertex = to_numpy(pc.equal(tails, heads))
        for operation, is_so in (("recover", ~is_down & (not self.is_new)), ("fail", is_down)):
            for name, rows in (
                ("edges", edges.filter(is_so & ~is_vertex)),
                ("vertices", tails.filter(is_so & is_vertex)),
            ):
                if len(rows):
                    self._failures.append((operation, {name: rows}))

    def _join_parallel(self, links: Block) -> None:
        """Give all rows of a link the sum of its parallel links' capacities, and the least of their costs."""
        if not (names := links.columns.keys() & {"capacities", "costs"}):
            return
        ends = numbered(links.columns["edges"].flatten()).reshape(-1, 2)
        link = np.unique(ends.min(axis=1) << 32 | ends.max(axis=1), return_inverse=True)[1]
        way = 2 * link + ((ends[:, 0] > ends[:, 1]) & (self.reading.directed is not False))
        rows_of_way = np.bincount(way, minlength=2 * link.max() + 2)
        if rows_of_way.max() > 1:
            self.reading.note(
                "Parallel links became one, with the sum of their capacities and the least cost"
            )
        for name in sorted(names):
            numbers, by_way = np.array(links.columns[name]), np.full(len(rows_of_way), np.inf)
            if (is_lacking := np.isnan(numbers)).any():
                numbers[is_lacking] = usual = min(numbers[~is_lacking], default=1.0)
                self.reading.note(f"{is_lacking.sum():,} links lack {name}, and got the least one, {usual:g}")
            if name == "capacities":
                by_way[rows_of_way > 0] = np.bincount(way, numbers, len(by_way))[rows_of_way > 0]
            else:
                np.minimum.at(by_way, way, numbers)
            forth, back = by_way[::2], by_way[1::2]
            if ((forth != back) & np.isfinite(forth + back)).any():
                self.reading.note(
                    f"Where the two directions of a link differ in their {name}, the lesser counts"
                )
            links.columns[name] = pa.array(np.minimum(forth, back)[link])

    def _demands(self, inputs: Inputs, config: Any) -> Block:
        fields, blocks = self.reading.fields, []
        volume = next((field for field in ("volume", "weight") if field in fields), None)
        for block in self.blocks:
            if config.network is None:
                what = "a cube's vertex (for a network, load its links first)"
                for end in ("source", "target"):
                    values.integers(
                        self.reading, block.columns[end], block.places, what, 0, config.k**config.d - 1
                    )
            columns = {"pairs": self.pairs(block, inputs["pairs"])}
            if volume:
                columns["volumes"] = self._amounts(block, volume, inputs["volumes"])
            elif self._is_traffic and "demand" in fields:
                self._check_are_names(block)
            if "demand" in fields:
                columns["demands"] = self.convert(block, "demand", inputs["demands"])
            blocks.append(Block(columns, block.places))
        whole = join(blocks)
        if "demand" not in fields:
            whole.columns["demands"] = self._names(whole, inputs["demands"])
        self.reading.refuse_any(
            is_repeat(numbered(whole.columns["demands"])),
            whole.places,
            "an earlier demand has this name; if the rows are links, use --column demand=none"
            if "demand" in fields
            else "an earlier row has this pair; to keep both, name them in a column `demand`",
        )
        if config.network is not None:
            self._ends = whole.columns["pairs"].flatten(), np.repeat(whole.places, 2)
        return whole

    def _check_are_names(self, block: Block) -> None:
        cells = block.columns["demand"]
        if "volume" in self.reading.options.get("columns", {}) or "demand" in self.reading.whole_cells:
            return
        are_serial = cells.type == pa.int64() and (np.diff(to_numpy(cells)) == 1).all()
        if not are_serial and values.matches(cells.cast(pa.string()), values.NUMBER).all():
            raise self.reading.error(
                block.places[0],
                "if `demand` holds volumes, use --column volume=demand; if names, --column volume=none",
            )

    def _names(self, demands: Block, column: Column) -> Any:
        """A name follows from the pair, so that a later file with other volumes changes the same demands."""
        tails, heads = (pc.list_element(demands.columns["pairs"], end) for end in (0, 1))
        texts = pc.binary_join_element_wise(tails.cast(pa.string()), heads.cast(pa.string()), ">")
        if column.element == "str":
            self.reading.note(f"The demands are named by their pairs, such as {show(texts[0].as_py())}")
            return texts
        ends = to_numpy(demands.columns["pairs"].flatten()) if tails.type == pa.int64() else np.array([-1])
        if ends.min() >= 0 and ends.max() < 10**9:
            self.reading.note("A demand's name is its source times 10^9, plus its target")
            return pa.array(ends[::2] * 10**9 + ends[1::2])
        self.reading.note("A demand's name is a hash of its pair")
        return pa.array(
            [xxhash.xxh3_64_intdigest(text.encode()) >> 1 for text in texts.to_pylist()], pa.int64()
        )

    def config_content(self) -> dict[str, Any]:
        return {} if self._network is None else {"network": self._network}

    async def check_against(self, handle: Handle) -> None:
        if self._ends is None:
            return
        ends, places = self._ends
        named = ends.unique()
        if self._links_first:
            named = named.filter(pc.invert(pc.is_in(named, self._links_first.columns["edges"].flatten())))
        statuses = (await handle._send("status", Reply, {"vertices": named})).to_arrow()["status"]
        if statuses.null_count:
            at = to_numpy(pc.is_in(ends, named.filter(statuses.is_null()))).argmax()
            raise self.reading.error(places[at], f"the network has no node {show(ends[at].as_py())}")

    async def begin(self, handle: Handle) -> None:
        if self._links_first:
            if len(self._links_first.places):
                await handle._send("link", Reply, self._links_first.columns)
            await self.finish(handle)

    async def finish(self, handle: Handle) -> None:
        while self._failures:
            operation, rows = self._failures.pop(0)
            await handle._send(operation, Reply, rows)

    @staticmethod
    def headings(config: Any) -> dict[str, tuple[str, ...]]:
        return {
            "demands": ("demand",),
            "pairs": ("source", "target"),
            "paths": ("path",),
            "volumes": ("volume",),
        }
