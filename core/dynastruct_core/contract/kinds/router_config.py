"""The config of the `routers` kind. A field that the chosen modes do not use is None."""

import hashlib
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, model_validator

from dynastruct_core.contract.batches import arrow_stream, check
from dynastruct_core.contract.batches import compute as pc
from dynastruct_core.contract.batches.containers import callers_rows
from dynastruct_core.contract.columns import Array, Column, Element
from dynastruct_core.contract.errors import DynastructError
from dynastruct_core.contract.kind import Config, Int64
from dynastruct_core.contract.limits import MAX_CUBE_PORTS, MIB

MAX_K = 256
MIN_CAPACITY, MAX_AMOUNT = 1e-30, 1e30
"""Within these, no sum or ratio of capacities, costs and volumes leaves the range of a float."""
MAX_NETWORK_LINKS, MAX_NETWORK_TEXT = 2_000_000, 16 * MIB
"""For the list in a config, which must fit in a file's header. `link` can add more."""


class NetworkSize(BaseModel):
    """What info shows in place of the links that a router was created with."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    nodes: int
    links: int


class Links:
    """A checked list of links, which is cheap to hash and to compare."""

    def __init__(self, given: Any, ids: Literal["int", "str"]) -> None:
        try:
            pairs = check.conform(
                {"network": Column("network", ids, "", "pair")}, {"network": callers_rows("network", given)}
            )
        except DynastructError as error:
            hint = '; for names that are text, set ids to "str"' * ("expected an int" in error.detail)
            raise ValueError(f"{error}{hint}") from None
        self.pairs: Array = pairs["network"]
        ends = self.pairs.flatten()
        if len(self.pairs) > MAX_NETWORK_LINKS or (ids == "str" and ends.nbytes > MAX_NETWORK_TEXT):
            raise ValueError(
                f"network: a config takes {MAX_NETWORK_LINKS} links and {MAX_NETWORK_TEXT} bytes of names "
                "at most; add the rest with link"
            )
        numbered = ends.dictionary_encode()
        one, two = numbered.indices.to_numpy().astype("int64").reshape(-1, 2).T
        keys = pc.min_element_wise(one, two).to_numpy() << 32 | pc.max_element_wise(one, two).to_numpy()
        distinct = len(pc.unique(keys[one != two]))
        self.size = NetworkSize(nodes=len(numbered.dictionary), links=distinct)
        self.loops = int((one == two).sum())
        self.repeats = len(self.pairs) - self.loops - distinct
        content = [arrow_stream.write({"names": numbered.dictionary}), one.tobytes(), two.tobytes()]
        self._digest = hashlib.sha256(b"".join(content)).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Links) and self._digest == other._digest


_NetworkJson = list[Annotated[list[Int64 | str], Field(min_length=2, max_length=2)]] | NetworkSize | None
_Network = Annotated[
    Links | NetworkSize | None,
    PlainValidator(lambda checked: checked, json_schema_input_type=_NetworkJson),
    PlainSerializer(lambda it: it.pairs.to_pylist() if isinstance(it, Links) else it, _NetworkJson),
]


def whole_root(number: int, degree: int) -> int:
    """The largest k with k^degree at most `number`."""
    root = round(float(number ** (1 / degree)))
    return root - 1 if root**degree > number else root


class RouterConfig(Config):
    """A (k,d)-semi-hypercube, whose vertices are 0 to k^d - 1, or a network of your own."""

    network: _Network = Field(
        None, description="Your own links, each as its two ends. Info gives the numbers of nodes and links."
    )
    ids: Literal["int", "str"] | None = Field(None, description="The type of a network's nodes: int.")
    demand_ids: Literal["int", "str"] | None = Field(
        None, description="The type of the demands' names: as `ids`, or int."
    )
    k: int | None = Field(
        None, ge=2, le=MAX_K, description="The children of each cluster: 16, or as many as a network fits."
    )
    d: int | None = Field(None, ge=1, le=16, description="The number of levels of clusters: 2.")
    matchings: Literal["random", "identity"] | None = Field(
        None, description="How a cube's sibling clusters are joined: random."
    )
    routing: Literal["sticky", "balanced", "shortest", "traffic"] | None = Field(
        None, description="How demands are maintained: sticky on a cube, shortest on a network."
    )
    max_stretch: float | None = Field(
        None,
        ge=1,
        le=MAX_AMOUNT,
        description="For traffic: the most that a path may cost, over the cheapest: 2. Null is no limit.",
    )
    load_bound: int | None = Field(
        None, ge=1, le=1 << 31, description="For balanced: the paper's L, the most demands at a vertex: k."
    )
    sampler: Literal["fallback", "escape"] | None = Field(None, description="How `route` samples: fallback.")
    pruning: Literal["on-demand", "amortized", "batched", "worst-case"] | None = Field(
        None, description="What is taken out of use after failures: on-demand."
    )
    tau: float | None = Field(
        None, gt=0, lt=1, description="A cluster is critical past this loss: 0.25, or 0.49 for batched."
    )
    batches: int | None = Field(None, ge=1, le=1 << 31, description="For batched: the paper's b: 4.")
    rho: int | None = Field(None, ge=1, le=1 << 31, description="For worst-case: trims for each removal: 1.")
    marks: bool | None = Field(None, description="For worst-case: true is Algorithm 7, false Algorithm 1.")
    allow_collapse: bool | None = Field(
        None, description="Admits a setting under which one failure empties the cube: false."
    )
    on_link_failure: Literal["re-embed", "prune"] | None = Field(
        None, description="For a cube embedded in a network: re-embed."
    )

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields = {name: value for name, value in given.items() if name not in cls.model_fields}
        fields |= {name: value for name, value in given.items() if value is not None}
        if isinstance(network := fields.get("network"), dict):
            if network.keys() != {"nodes", "links"}:
                raise ValueError("network: expected a list of links, each as its two ends")
            fields["network"] = NetworkSize.model_validate(network)
        elif network is not None:
            fields["network"] = Links(network, "str" if _is(fields, "ids", "str") else "int")
        if _is(fields, "routing", "traffic") and "max_stretch" in given:
            fields["max_stretch"] = given["max_stretch"]  # Here null is a choice, and not the default.
        _fill_in_defaults(fields)
        return fields

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.d is None:
            return self
        if self.k and (ports := self.k ** (self.d + 1) * self.d) > MAX_CUBE_PORTS:
            raise ValueError(
                f"the cube is too large: d * k^(d+1) is {ports}, and the limit is {MAX_CUBE_PORTS}"
            )
        nodes = self.network.size.nodes if isinstance(self.network, Links) else 0
        if self.k and 0 < nodes < self.k**self.d:
            raise ValueError(f"a cube of {self.k}^{self.d} vertices does not fit a network of {nodes} nodes")
        k = self.k or min(whole_root(nodes, self.d), MAX_K)
        if k >= 2 and not self.allow_collapse and (reason := self.collapse(k)):
            raise ValueError(f"{reason}; change that, or set allow_collapse")
        return self

    def collapse(self, k: int) -> str | None:
        """Why one failure would empty a full cube with this k, if it would."""
        if self.pruning == "worst-case" and self.rho and self.rho >= k - 1:
            cause = f"rho = {self.rho} is at least k - 1 = {k - 1}, so each cluster trims all that is left"
        elif self.pruning in ("amortized", "batched") and self.threshold / (self.batches or 1) * k < 1:
            name = "tau / batches" if self.batches else "tau"
            cause = f"{name} is under 1/k = 1/{k}, so a cluster that loses one child is critical"
        else:
            return None
        return f"one failure would empty the cube: {cause}"

    @property
    def threshold(self) -> Fraction:
        """`tau` as it was written, so that a cluster exactly at the threshold is not critical."""
        return Fraction(str(self.tau or 0))

    @property
    def vertex_ids(self) -> str:
        return self.ids or "int"

    @property
    def amount_element(self) -> Element:
        """The type of capacities, costs and volumes."""
        return "weight" if self.routing == "traffic" else "none"

    def shown(self) -> dict[str, Any]:
        even_if_null = ("seed", "max_stretch") if self.routing == "traffic" else ("seed",)
        used = {name: value for name, value in self if value is not None or name in even_if_null}
        if isinstance(self.network, Links):
            used["network"] = self.network.size.model_dump()
        return used

    def __hash__(self) -> int:
        # A handle's config comes from info unchecked, with a dict for its network.
        network = self.network if isinstance(self.network, Links) else None
        return hash((network, self.ids, self.demand_ids, self.k, self.d, self.routing, self.pruning))


def _is(fields: dict[str, Any], name: str, *choices: str) -> bool:
    return isinstance(fields.get(name), str) and fields[name] in choices


def _fill_in_defaults(fields: dict[str, Any]) -> None:
    """Give each field that the modes use its default, and refuse the others."""

    def use(name: str, default: Any, is_used: bool = True, needs: str = "") -> None:
        if is_used:
            fields.setdefault(name, default)
        elif name in fields:
            raise ValueError(f"{name} is not used here: it needs {needs}")

    is_network, as_written = "network" in fields, _is(fields, "on_link_failure", "prune")
    use("ids", "int", is_network, "a network")
    use("demand_ids", fields.get("ids", "int"))
    use("matchings", "random", not is_network, "a cube, with no network")
    use("routing", "balanced" if as_written else "shortest" if is_network else "sticky")
    is_traffic = _is(fields, "routing", "traffic")
    if is_traffic and not is_network:
        raise ValueError("routing traffic needs a network; start from an empty list, and add to it with link")
    use("max_stretch", 2.0, is_traffic, "routing traffic")
    on_cube, cube_routing = not _is(fields, "routing", "shortest", "traffic"), "routing sticky or balanced"
    has_cube = on_cube or not is_network
    use("on_link_failure", "re-embed", is_network and on_cube, f"a network with {cube_routing}")
    use("k", None if is_network else 16, has_cube, cube_routing)
    use("d", 2, has_cube, cube_routing)
    use("load_bound", None, _is(fields, "routing", "balanced"), "routing balanced")
    use("sampler", "escape" if as_written else "fallback", on_cube, cube_routing)
    use("pruning", "worst-case" if as_written else "on-demand", has_cube, cube_routing)
    batched, worst_case = _is(fields, "pruning", "batched"), _is(fields, "pruning", "worst-case")
    by_threshold = batched or _is(fields, "pruning", "amortized")
    needs_tau = by_threshold or _is(fields, "sampler", "escape")
    use("tau", 0.49 if batched else 0.25, needs_tau, "pruning amortized or batched, or sampler escape")
    use("batches", 4, batched, "pruning batched")
    use("rho", 1, worst_case, "pruning worst-case")
    use("marks", True, worst_case, "pruning worst-case")
    use("allow_collapse", False, by_threshold or worst_case, "pruning amortized, batched or worst-case")
