"""A cluster inside this process: the real directory, hosts and front ends, with faults on demand."""

import contextlib
import pickle

import dynastruct
from dynastruct._transports.embedded import EmbeddedTransport
from dynastruct_core.contract.errors import DynastructError
from dynastruct_core.engine.cluster.engine import ClusterEngine
from dynastruct_core.engine.cluster.runtime import DIRECTORY, Down, Terms, host_actor
from dynastruct_core.engine.interface import Call
from tests.support.server import wait_until


class Quit(BaseException):
    """Stands for the end of an actor's process."""


class _Transport(EmbeddedTransport):
    def __init__(self, engine):
        self.engine, self.batch_rows, self._close = engine, 262_144, engine.close

    def bind(self, *_):
        return lambda given, options: None

    is_closed = False

    async def execute(self, kind, name, operation, options, columns, meanwhile=None):
        return self.engine.execute(Call(kind, name, operation, columns, options))


class _Runtime:
    def __init__(self, cluster, node):
        self._cluster, self._node = cluster, node

    def nodes(self):
        return list(self._cluster.nodes)

    def this_node(self):
        return self._node

    def start(self, actor, role, node, *arguments):
        if actor not in self._cluster.recipes:
            self._cluster.recipes[actor] = role, arguments
            self._cluster.restart(actor, node)

    def stop(self, actor):
        self._cluster.kill(actor)
        del self._cluster.recipes[actor]

    def submit(self, request):
        outcome = self._cluster.deliver(request)

        def wait(_seconds):
            if isinstance(outcome, DynastructError):
                raise outcome
            return outcome

        return wait

    def quit(self):
        raise Quit


def _sent(value):
    return pickle.loads(pickle.dumps(value))


class ToyCluster(contextlib.AbstractContextManager):
    def __init__(self, folder, nodes=("a", "b"), **terms):
        self.terms, self.nodes = Terms(folder, "normal", **terms), list(nodes)
        self.recipes, self.actors = {}, {}
        self.fate = lambda request: None
        """May say "lose request" or "lose reply"."""
        self.db = self.front_end()
        self.engine = self.db._transport.engine
        self.wait_for_hosts(len(nodes))

    def front_end(self, patience=5, **changes):
        engine = ClusterEngine(_Runtime(self, "head"), self.terms._replace(**changes), patience=patience)
        return dynastruct.Database(_Transport(engine))

    def wait_for_hosts(self, count):
        def loaded():
            reports, _ = self.engine._caller.ask(DIRECTORY, "survey")
            return sum(report.is_loaded for report in reports.values()) >= count and reports

        return wait_until(loaded)

    def deliver(self, request):
        fate, actor = self.fate(request), self.actors.get(request.actor)
        if actor is None or fate == "lose request":
            return Down(f"{request.actor} gave no answer")
        try:
            outcome = getattr(actor, request.method)(*_sent(request.arguments))
        except DynastructError as error:
            outcome = error
        return Down(f"{request.actor} gave no answer") if fate == "lose reply" else _sent(outcome)

    def kill(self, actor):
        if found := self.actors.pop(actor, None):
            found.close()

    def restart(self, actor, node="a"):
        self.kill(actor)
        role, arguments = self.recipes[actor]
        self.actors[actor] = role(_Runtime(self, node), *arguments)

    def placement(self, name):
        return self.engine._caller.ask(DIRECTORY, "find", name)

    def host_of(self, name, shard=0):
        return host_actor(self.placement(name).hosts[shard])

    def parts(self):
        """Every host's parts, by name."""
        hosts = [actor for name, actor in list(self.actors.items()) if name != DIRECTORY]
        return {each.header.name: each for host in hosts for each in host._engine.catalog.instances()}

    def __exit__(self, *_):
        self.kill(DIRECTORY)
        for actor in list(self.actors):
            self.kill(actor)
