"""The commands that read and write people's own files."""

import json
import re
import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dynastruct_app.cli.printing import print_table, printable, progress_bar
from dynastruct_app.cli.shared import STANDARD_STREAM, AsJson, Name, Url, connect

if TYPE_CHECKING:
    from dynastruct import AllocationReport, Database, ExportReport, LoadReport, PlanReport, Preview

_SHOWN_ITEMS = 20
_KINDS = (
    "forests, cuckoo-tables, dictionaries, routers, allocators, placements, graphs, arrays, sets, trees "
    "or meshes."
)


def _about_file(*flags: str, help: str, metavar: str | None = None) -> Any:
    panel = "If the file is not understood"
    return typer.Option(*flags, help=help, metavar=metavar, show_default=False, rich_help_panel=panel)


Source = Annotated[str, typer.Argument(metavar="FILE", help="It may be compressed, or - for standard input.")]
Config = Annotated[str | None, typer.Option(metavar="JSON", help='Fields such as \'{"ids": "str"}\'.')]
Safe = Annotated[bool, typer.Option("--spreadsheet-safe", help="Escape text that starts with =, +, - or @.")]
Format = Annotated[
    str | None,
    _about_file(
        help="csv, tsv, text, list, matrix, json, jsonl, xlsx, parquet, mtx, gml, adjlist, sif, obj..."
    ),
]
Encoding = Annotated[str | None, _about_file(help="Such as cp1251 or shift-jis.")]
Delimiter = Annotated[str | None, _about_file(help="One character, or tab, or space.")]
Header = Annotated[
    bool | None, _about_file("--header/--no-header", help="Whether the first row has headings.")
]
Skip = Annotated[int, _about_file(help="Lines to pass over at the start.")]
NoQuotes = Annotated[bool, _about_file("--no-quotes", help="Quotation marks are ordinary characters.")]
Decimal = Annotated[str | None, _about_file(help="The decimal mark of weights: . or ,")]
Columns = Annotated[
    list[str] | None,
    _about_file(
        help="A field's column, by heading or number from 1, or none. Repeat it.", metavar="FIELD=COLUMN"
    ),
]
Names = Annotated[str | None, _about_file(help="What a graph file's nodes go by: id or label.")]
Sheet = Annotated[str | None, _about_file(help="Of a workbook that has several.")]
Member = Annotated[str | None, _about_file(help="The file to take from a zip archive that has several.")]
Comment = Annotated[str | None, _about_file(help="What starts a comment line.")]
Separator = Annotated[
    str | None, _about_file(help="Between the values of a list in one cell; or space, or none.")
]
Verbatim = Annotated[
    bool, _about_file("--verbatim", help="Nothing is a comment, a total, an error or a list.")
]


def load(
    context: typer.Context,
    kind: Annotated[str, typer.Argument(metavar="KIND", help=_KINDS)],
    name: Name,
    file: Source,
    config: Config = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Show how the file is read, and change nothing.")
    ] = False,
    format: Format = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    header: Header = None,
    skip: Skip = 0,
    no_quotes: NoQuotes = False,
    decimal: Decimal = None,
    column: Columns = None,
    sheet: Sheet = None,
    member: Member = None,
    comment: Comment = None,
    separator: Separator = None,
    verbatim: Verbatim = False,
    names: Names = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Load a file into an instance, which is created if it is missing.

    The whole file is checked first, so a file with a mistake changes nothing.
    """
    fields, options = _parse_config(config), _read_options(context.params)
    with connect(url) as db, progress_bar() as progress:
        job = partial(_preview, db) if preview else db.load
        report = job(kind, name, _source(file), fields, progress=progress, **options)
    _print_report(report, as_json)


def _preview(db: "Database", *arguments: Any, **options: Any) -> "Preview":
    import dynastruct

    try:
        return db.preview(*arguments, **options)
    except dynastruct.Unavailable:
        with dynastruct.open() as empty:
            report = empty.preview(*arguments, **options)
    report.notes.insert(0, "No server answers, so this is for a new instance")
    return report


def export(
    name: Name,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="Its name gives the format and any compression; - is standard output."
        ),
    ],
    format: Annotated[
        str | None, typer.Option(help="csv, tsv, text, json, jsonl, xlsx, parquet or arrow.")
    ] = None,
    spreadsheet_safe: Safe = False,
    bins: Annotated[bool, typer.Option("--bins", help="Write a placement's bins instead.")] = False,
    links: Annotated[
        bool, typer.Option("--links", help="Write a router's links and failures instead.")
    ] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Write an instance's items to a file that load reads back."""
    with connect(url) as db, progress_bar(is_wanted=file != STANDARD_STREAM) as progress:
        report = db.export(
            name,
            _target(file),
            format=format,
            spreadsheet_safe=spreadsheet_safe,
            bins=bins,
            links=links,
            progress=progress,
        )
    _print_report(report, as_json, beside_data=file == STANDARD_STREAM)


def allocate(
    context: typer.Context,
    file: Source,
    method: Annotated[str, typer.Option(help="optimal, selfless, rrr, edr, peel or greedy.")] = "optimal",
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="For each item's bin, as export writes it."),
    ] = None,
    spreadsheet_safe: Safe = False,
    config: Config = None,
    format: Format = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    header: Header = None,
    skip: Skip = 0,
    no_quotes: NoQuotes = False,
    decimal: Decimal = None,
    column: Columns = None,
    sheet: Sheet = None,
    member: Member = None,
    comment: Comment = None,
    separator: Separator = None,
    verbatim: Verbatim = False,
    names: Names = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Give each item one of its choices, so that the fullest bin is as empty as is possible.

    A row is an item and the bins that may take it. A graph's items are its edges. Nothing is stored.
    """
    fields, options = _parse_config(config), _read_options(context.params)
    options |= {"output": output and _target(output), "spreadsheet_safe": spreadsheet_safe}
    with connect(url) as db, progress_bar(is_wanted=output != STANDARD_STREAM) as progress:
        report = db.allocate_file(_source(file), method, fields, progress=progress, **options)  # type: ignore[arg-type]
    if output:
        _print_report(report, as_json, beside_data=output == STANDARD_STREAM)
    elif as_json:
        items, bins = (report.placement[name].to_pylist() for name in ("item", "bin"))
        print(json.dumps({**report.to_json(), "items": items, "bins": bins}))
    else:
        rows = [(str(row["item"]), str(row["bin"])) for row in report.placement[:_SHOWN_ITEMS].to_pylist()]
        print_table([("ITEM", "BIN"), *rows])
        if report.applied > len(rows):
            print(f"and {report.applied - len(rows):,} more; --output FILE writes them all")
        _print_report(report, as_json)


def place(
    context: typer.Context,
    bins: Annotated[str, typer.Argument(metavar="BINS", help="A table of bin, capacity and zone.")],
    items: Annotated[
        str, typer.Argument(metavar="ITEMS", help="A table of item, size, choices and current bins.")
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="For the plan; - is standard output.")
    ] = STANDARD_STREAM,
    copies: Annotated[
        int | None, typer.Option(help="For each item; by default as many as most items have now, or 1.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="0.05 stops when the fullest bin is within 5% of the best.")
    ] = None,
    max_moves: Annotated[int | None, typer.Option(help="Caps the moves made for balance.")] = None,
    spreadsheet_safe: Annotated[bool, typer.Option(help="Escape text that starts with =, +, - or @.")] = True,
    config: Config = None,
    format: Format = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    header: Header = None,
    skip: Skip = 0,
    no_quotes: NoQuotes = False,
    decimal: Decimal = None,
    column: Columns = None,
    sheet: Sheet = None,
    member: Member = None,
    comment: Comment = None,
    separator: Separator = None,
    verbatim: Verbatim = False,
    as_json: AsJson = False,
) -> None:
    """Plan the fewest moves that spread items evenly over bins, with no two copies in a zone.

    The plan is a CSV table of item, from and to. It needs no server, and nothing is stored.
    """
    import dynastruct

    if bins == items == STANDARD_STREAM:
        raise typer.BadParameter("only one table can come from standard input", param_hint="ITEMS")
    flags = {"copies": copies, "tolerance": tolerance}
    fields = _parse_config(config) | {name: each for name, each in flags.items() if each is not None}
    options = _read_options(context.params | {"names": None})
    options |= {"output": _target(output), "spreadsheet_safe": spreadsheet_safe, "max_moves": max_moves}
    with progress_bar(is_wanted=output != STANDARD_STREAM) as progress:
        report = dynastruct.place(_source(bins), _source(items), fields, progress=progress, **options)
    _print_report(report, as_json, beside_data=output == STANDARD_STREAM)


def _source(file: str) -> Any:
    if file == STANDARD_STREAM and sys.stdin is None:
        raise typer.BadParameter("standard input is closed", param_hint="FILE")
    return sys.stdin.buffer if file == STANDARD_STREAM else file


def _target(file: str) -> Any:
    return sys.stdout.buffer if file == STANDARD_STREAM else file


def _parse_config(text: str | None) -> dict[str, Any]:
    try:
        if isinstance(fields := json.loads(text or "{}"), dict):
            return fields
    except (ValueError, RecursionError):
        pass
    raise typer.BadParameter('expected a JSON object, such as \'{"ids": "str"}\'', param_hint="--config")


def _read_options(flags: dict[str, Any]) -> dict[str, Any]:
    columns: dict[str, list[str | int]] = {}
    for flag in flags["column"] or ():
        field, _, column = flag.partition("=")
        if not field or not column:
            raise typer.BadParameter(
                "expected FIELD=COLUMN, such as key=name or key=2", param_hint="--column"
            )
        chosen = columns.setdefault(field, [])
        if column != "none":
            chosen.append(int(column) if re.fullmatch("[0-9]{1,9}", column) else column)
    same = ["format", "encoding", "delimiter", "header", "skip", "decimal", "names"]
    same += ["sheet", "member", "comment", "separator", "verbatim"]
    return {name: flags[name] for name in same} | {"quotes": not flags["no_quotes"], "columns": columns}


def _lines(report: object) -> list[str]:
    """Only a plan's report and a preview have several, and any text from a file is quoted in them."""
    return str(report).split("\n") if type(report).__name__ in ("PlanReport", "Preview") else [str(report)]


def _print_report(
    report: "LoadReport | ExportReport | AllocationReport | PlanReport | Preview",
    as_json: bool,
    beside_data: bool = False,
) -> None:
    """`beside_data` means that standard output is taken by the file."""
    stream = sys.stderr if beside_data else sys.stdout
    lines = [json.dumps(report.to_json())] if as_json else [*getattr(report, "notes", ()), *_lines(report)]
    print(*map(printable, lines), sep="\n", file=stream, flush=True)
