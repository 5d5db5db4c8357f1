"""Chooses the engine that the server runs. Nothing imports Ray unless a cluster is asked for."""

import os

from dynastruct_app.settings import Settings
from dynastruct_core.contract.errors import Conflict
from dynastruct_core.engine.cluster import REGISTER_FILE
from dynastruct_core.engine.interface import Engine
from dynastruct_core.engine.local import warm_up
from dynastruct_core.engine.local.engine import LocalEngine


def open_engine(settings: Settings) -> Engine:
    max_memory = None if settings.max_memory is None else int(settings.max_memory)
    if settings.cluster:
        from dynastruct_core.engine.cluster import connecting
        from dynastruct_core.engine.cluster.engine import ClusterEngine
        from dynastruct_core.engine.cluster.runtime import Terms

        # What a node has not flushed dies with it, unseen by its successor.
        sync = settings.sync if "sync" in settings.model_fields_set else "full"
        terms = Terms(settings.data_dir.expanduser().absolute(), sync, max_memory)
        return ClusterEngine(connecting.connect(settings.cluster), terms, settings.max_body)
    folder = None if settings.in_memory else settings.data_dir.expanduser()
    if folder and os.path.exists(folder / REGISTER_FILE):
        raise Conflict(f"{folder} is a cluster's data folder; move its instances by backup and restore")
    return LocalEngine(
        folder,
        sync=settings.sync,
        max_memory=max_memory,
        max_body=settings.max_body,
        loading=warm_up.InBackground,
    )
