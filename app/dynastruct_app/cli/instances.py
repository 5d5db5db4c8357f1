"""The commands that look at, save or remove instances."""

import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dynastruct_app.cli.failures import Exit
from dynastruct_app.cli.printing import in_units, print_json, print_table, printable, readable, report
from dynastruct_app.cli.shared import STANDARD_STREAM, AsJson, Name, Url, connect

if TYPE_CHECKING:
    from dynastruct import Info


def list_instances(url: Url = None, as_json: AsJson = False) -> None:
    """List the instances, with their size and memory."""
    with connect(url) as db:
        infos = db.instances()
    if as_json:
        print_json({"instances": [each.to_json() for each in infos]})
    elif infos:
        print_instances(infos)
    else:
        print("There are no instances. `dynastruct load` or `dynastruct demo` makes some.")


def print_instances(infos: list["Info"]) -> None:
    rows = [
        (
            each.name,
            each.kind,
            *(("-", "damaged") if each.damaged else (f"{each.size:,}", in_units(each.bytes))),
        )
        for each in infos
    ]
    print_table([("NAME", "KIND", "SIZE", "MEMORY"), *rows], right=(2, 3))


def info(name: Name, url: Url = None, as_json: AsJson = False) -> None:
    """Show an instance's config, size, memory and statistics."""
    with connect(url) as db:
        found = db.find(name).info()
    if as_json:
        print_json(found.to_json())
        return
    rows = [("name", found.name), ("kind", found.kind), ("size", f"{found.size:,}")]
    rows += [("memory", in_units(found.bytes)), ("revision", str(found.revision or "-")), ("config", "")]
    # The config is shown as it would be typed, and the statistics as they are best read.
    rows += [
        (field, value if isinstance(value, str) else json.dumps(value))
        for field, value in _flat(found.config)
    ]
    rows += [("stats", ""), *((field, readable(value)) for field, value in _flat(found.stats))]
    print_table(rows)


def _flat(fields: Mapping[str, Any], prefix: str = "  ") -> Iterator[tuple[str, object]]:
    for field, value in fields.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{field}.")
        elif isinstance(value, list):
            yield from (("" if at else prefix + field, each) for at, each in enumerate(value))
        elif value is not None:
            yield prefix + field, value


def check(name: Name, url: Url = None, as_json: AsJson = False) -> None:
    """Recompute an instance's invariants. The exit code is 7 if one is broken."""
    with connect(url) as db:
        report = db.find(name).check()
    if as_json:
        print_json(report.model_dump())
    else:
        print(
            *(f"{name}: {printable(each)}" for each in report.problems or ["every invariant holds"]), sep="\n"
        )
    if not report.ok:
        raise typer.Exit(Exit.DAMAGED)


def picture(
    name: Name,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A name that ends in .svg, or - for standard output.")
    ],
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Draw an instance as SVG, which any browser shows."""
    if Path(file).suffix.lower() not in ("", ".svg"):
        raise typer.BadParameter("a picture is SVG, so its name should end in .svg", param_hint="FILE")
    with connect(url) as db:
        drawing = db.find(name).picture().encode()
    if file == STANDARD_STREAM:
        sys.stdout.buffer.write(drawing)
        return
    size = Path(file).write_bytes(drawing)
    report(as_json, {"name": name, "file": file, "bytes": size}, f"Drew {name} in {file}")


def drop(name: Name, url: Url = None, as_json: AsJson = False) -> None:
    """Remove an instance and its data."""
    with connect(url) as db:
        db.drop(name)
    report(as_json, {"name": name, "dropped": True}, f"Dropped {name}")


def rename(
    name: Name,
    to: Annotated[str, typer.Argument(metavar="NEW_NAME", show_default=False)],
    replace: Annotated[
        bool, typer.Option("--replace", help="Drop what has that name, in the same step.")
    ] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Give an instance another name."""
    with connect(url) as db:
        renamed = db.rename(name, to, replace=replace)
    report(as_json, renamed.to_json(), f"Renamed {name} to {to}")


def watch(
    name: Name,
    since: Annotated[
        int | None, typer.Option(help="Start after this revision.", show_default="the whole content")
    ] = None,
    url: Url = None,
) -> None:
    """Print an instance's content, and then each change, as lines of JSON."""
    from dynastruct_core.contract.batches.short import to_json

    with connect(url) as db:
        for change in db.find(name).follow(since):
            sys.stdout.buffer.write(to_json(change.to_json()) + b"\n")
            sys.stdout.buffer.flush()
