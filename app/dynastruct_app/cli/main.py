"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from dynastruct_core import __version__

cli = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Url = Annotated[
    str | None, typer.Option(help="The server.", show_default="DYNASTRUCT_URL, or http://127.0.0.1:7450")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"dynastruct {__version__}")
        raise typer.Exit


@cli.callback()
def dynastruct(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A server for dynamic data structures that come with guarantees."""


@cli.command()
def serve(
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(help="0 picks a free one.", show_default="7450")] = None,
    data_dir: Annotated[
        str | None, typer.Option(help="Where data is kept.", show_default="dynastruct-data")
    ] = None,
    in_memory: Annotated[bool | None, typer.Option("--in-memory", help="Keep nothing on disk.")] = None,
    sync: Annotated[
        str | None, typer.Option(help="normal, or full to survive power loss.", show_default="normal")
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
) -> None:
    """Run the server.

    Each flag is also a DYNASTRUCT_* variable. Keys come from DYNASTRUCT_API_KEY and DYNASTRUCT_READ_KEY.
    """
    flags = {name: value for name, value in locals().items() if value is not None}
    if data_dir is not None and in_memory:
        raise typer.BadParameter("--data-dir and --in-memory exclude each other")
    if data_dir is not None:
        flags["in_memory"] = False

    from dynastruct_app import server, settings

    server.serve(settings.load(flags))


@cli.command(name="compile")
def compile_kernels() -> None:
    """Compile the kernels into their cache, so that the next start is quick."""
    from dynastruct_core.engine.local import LocalEngine

    LocalEngine().prepare()


@cli.command()
def backup(name: str, file: Path, url: Url = None, as_json: AsJson = False) -> None:
    """Save an instance to FILE, as of one moment."""
    from dynastruct import connect

    with connect(url) as db:
        size = db.backup(name, file)
    print(json.dumps({"name": name, "bytes": size}) if as_json else f"Saved {name} to {file}: {size} bytes")


@cli.command()
def restore(name: str, file: Path, url: Url = None, as_json: AsJson = False) -> None:
    """Create an instance from a backup."""
    from dynastruct import connect

    with connect(url) as db:
        info = db.restore(name, file)
    print(json.dumps(info.to_json()) if as_json else f"Restored {name} ({info.kind}): {info.size} items")


def main() -> None:
    try:
        cli()
    except OSError as error:
        sys.exit(f"dynastruct: {error.filename or 'error'}: {error.strerror or error}")
    except Exception as error:
        from dynastruct_core.contract.errors import DynastructError

        if not isinstance(error, DynastructError):
            raise
        sys.exit(f"dynastruct: {error}")
