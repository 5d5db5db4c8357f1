"""The commands that run the engine in this process."""

from typing import Annotated

import typer

from dynastruct_app.cli.shared import importing_quickly


def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(help="0 picks a free one.", show_default="7450")] = None,
    data_dir: Annotated[
        str | None, typer.Option(help="Where data is kept.", show_default="dynastruct-data")
    ] = None,
    in_memory: Annotated[bool | None, typer.Option("--in-memory", help="Keep nothing on disk.")] = None,
    cluster: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Keep the instances on the Ray cluster with this head."),
    ] = None,
    sync: Annotated[
        str | None,
        typer.Option(help="normal, or full to survive power loss.", show_default="normal; full on a cluster"),
    ] = None,
    max_memory: Annotated[
        str | None, typer.Option(help="For all instances, such as 8GiB.", show_default="60% of memory")
    ] = None,
    max_body: Annotated[str | None, typer.Option(help="For one request.", show_default="64MiB")] = None,
    allow_origin: Annotated[list[str] | None, typer.Option(help="A web origin whose pages may call.")] = None,
    allow_host: Annotated[list[str] | None, typer.Option(help="A name to answer to without a key.")] = None,
    allow_no_key: Annotated[
        bool | None, typer.Option("--allow-no-key", help="Listen beyond loopback with no key.")
    ] = None,
    tls_cert: Annotated[str | None, typer.Option(help="A PEM certificate chain, for HTTPS.")] = None,
    tls_key: Annotated[str | None, typer.Option(help="Its private key.")] = None,
    keys_file: Annotated[
        str | None,
        typer.Option(help="More keys, each perhaps for some instances only. Read again on a change."),
    ] = None,
    log_format: Annotated[str | None, typer.Option(help="text or json.", show_default="text")] = None,
    access_log: Annotated[bool | None, typer.Option("--access-log", help="Log each request.")] = None,
) -> None:
    """Run the server.

    Each flag is also a DYNASTRUCT_* variable. Keys come from DYNASTRUCT_API_KEY and DYNASTRUCT_READ_KEY.
    """
    flags = {name: value for name, value in locals().items() if value is not None}
    if data_dir is not None and in_memory:
        raise typer.BadParameter("--data-dir and --in-memory exclude each other")
    if data_dir is not None:
        flags["in_memory"] = False

    with importing_quickly():
        from dynastruct_app import server, settings

    server.serve(settings.load(flags))


def node(
    ray_flags: Annotated[list[str] | None, typer.Argument(help="After --, flags for ray start.")] = None,
    join: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The head. Without this, be the head.")
    ] = None,
    host: Annotated[
        str | None,
        typer.Option(
            help="This node's address, as the others reach it.", show_default="127.0.0.1 for a head"
        ),
    ] = None,
    port: Annotated[int, typer.Option(min=1024, max=65535, help="Where a head listens.")] = 6379,
    instances: Annotated[
        bool | None, typer.Option(help="Whether it holds instances.", show_default="all but the head")
    ] = None,
) -> None:
    """Run a node of a cluster. Its token comes from RAY_AUTH_TOKEN."""
    from dynastruct_core.engine.cluster.node import run_node

    run_node(join, host, port, join is not None if instances is None else instances, ray_flags or [])


def compile_kernels(
    portable: Annotated[
        bool,
        typer.Option("--portable", help="For any x86 processor with AVX2, or any ARMv8, as in an image."),
    ] = False,
) -> None:
    """Compile all kernels into their cache, so that no later call waits for one."""
    from dynastruct_app import logs
    from dynastruct_core.engine.local import warm_up

    logs.configure("text")
    warm_up.fill_cache(portable)
