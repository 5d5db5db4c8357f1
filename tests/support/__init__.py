import os


def effort(quick, soak):
    """How long a seeded test runs: briefly by default, and at length under `make soak`."""
    return soak if os.environ.get("SOAK") else quick


def engine_of(db):
    return db._transport.engine


def instance_of(handle):
    """The engine's instance behind an embedded handle."""
    return handle._transport.engine.catalog.instance(handle.name)


def structure_of(handle):
    return instance_of(handle).content.structure


def reload(handle):
    """Drop the structure from memory, so that the next call loads it from its file, as after a restart."""
    instance = instance_of(handle)
    instance.content.release()
    instance.is_sound = False
