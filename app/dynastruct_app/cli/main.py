"""The `dynastruct` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from dynastruct_app.cli import backups, failures, files, instances
from dynastruct_app.cli.demo import demo
from dynastruct_app.cli.serve import compile_kernels, node, serve
from dynastruct_core import __version__

cli = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_PANELS: dict[str, dict[str, Callable[..., None]]] = {
    "Server": {"serve": serve, "node": node, "demo": demo, "compile": compile_kernels},
    "Files": {"load": files.load, "export": files.export, "allocate": files.allocate, "place": files.place},
    "Instances": {
        "list": instances.list_instances,
        "info": instances.info,
        "check": instances.check,
        "picture": instances.picture,
        "watch": instances.watch,
        "rename": instances.rename,
        "drop": instances.drop,
    },
    "Backups": {
        "backup": backups.backup,
        "restore": backups.restore,
        "verify": backups.verify,
        "salvage": backups.salvage,
    },
}
for _panel, _commands in _PANELS.items():
    for _name, _command in _commands.items():
        cli.command(_name, rich_help_panel=_panel)(failures.reported(_command))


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


def main() -> None:
    # A key or a file's name may have letters that the terminal's encoding lacks.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    cli(prog_name="dynastruct")
