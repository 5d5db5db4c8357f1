"""The commands that save, restore, verify and salvage."""

from pathlib import Path
from typing import Annotated

import typer

from dynastruct_app.cli.failures import Exit
from dynastruct_app.cli.printing import in_units, print_json, print_table, printable, report
from dynastruct_app.cli.shared import AsJson, Name, Url, connect

OneName = Annotated[str | None, typer.Argument(metavar="NAME", help="The instance.", show_default=False)]
OneBackup = Annotated[Path | None, typer.Argument(metavar="FILE", help="The backup.", show_default=False)]
Everything = Annotated[
    Path | None, typer.Option("--all", metavar="FOLDER", help="Every instance, in a folder with a manifest.")
]
DataDir = Annotated[
    Path, typer.Argument(metavar="DATA_DIR", help="A stopped server's folder.", show_default=False)
]


def _one(name: str | None, file: Path | None) -> tuple[str, Path]:
    if name is None or file is None:
        raise typer.BadParameter("give NAME and FILE, or --all FOLDER")
    return name, file


def _nothing_else(*given: object) -> None:
    if any(each is not None for each in given):
        raise typer.BadParameter("--all takes a folder and nothing else")


def backup(
    name: OneName = None,
    file: OneBackup = None,
    folder: Everything = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Save an instance whole, as of one moment, or all of them."""
    if folder is None:
        name, file = _one(name, file)
        with connect(url) as db:
            size = db.backup(name, file)
        return report(as_json, {"name": name, "bytes": size}, f"Saved {name} to {file}: {in_units(size)}")
    _nothing_else(name, file)
    with connect(url) as db:
        manifest = db.backup_all(folder)
    size = sum(each.bytes for each in manifest.instances)
    return report(
        as_json,
        manifest.model_dump(),
        f"Saved {len(manifest.instances)} instances to {folder}: {in_units(size)}",
    )


def restore(
    name: OneName = None,
    file: OneBackup = None,
    folder: Everything = None,
    shards: Annotated[int | None, typer.Option(help="Spread a map over this many, on a cluster.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Create an instance from a backup, or all that a folder has."""
    if folder is None:
        name, file = _one(name, file)
        with connect(url) as db:
            made = db.restore(name, file, shards=shards)
        return report(as_json, made.to_json(), f"Restored {made.kind}/{name}: size {made.size:,}")
    _nothing_else(name, file, shards)
    with connect(url) as db:
        infos = db.restore_all(folder)
    return report(
        as_json, {"instances": [each.to_json() for each in infos]}, f"Restored {len(infos)} instances"
    )


def verify(folder: DataDir, as_json: AsJson = False) -> None:
    """Check every instance in a stopped server's folder, changing nothing. The exit code is 7 on damage."""
    from dynastruct_core.engine.local import inspection

    findings = list(inspection.verify(folder))
    damaged = sum(bool(each.problems) for each in findings)
    if as_json:
        print_json({"ok": not damaged, "instances": [each._asdict() for each in findings]})
    else:
        verdicts = [
            f"damaged, in {each.file}: {each.problems[0]}" if each.problems else f"sound, size {each.size:,}"
            for each in findings
        ]
        print_table(
            [
                ("NAME", "KIND", "STATE"),
                *(
                    (each.name, each.kind, printable(said))
                    for each, said in zip(findings, verdicts, strict=True)
                ),
            ]
        )
        print(f"{damaged} of {len(findings)} instances are damaged")
    if damaged:
        raise typer.Exit(Exit.DAMAGED)


def salvage(
    folder: DataDir,
    name: Name,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.", show_default=False)],
    as_json: AsJson = False,
) -> None:
    """Write a damaged instance's last sound state as a backup, and say what was lost."""
    from dynastruct._backups import replacing
    from dynastruct_core.engine.local import inspection

    saved = inspection.salvage(folder, name)
    with replacing(file) as output:
        output.writelines(saved.backup)
    fields = {
        "name": name,
        "kind": saved.kind,
        "size": saved.size,
        "revision": saved.revision,
        "lost": saved.loss,
    }
    report(
        as_json,
        fields,
        f"Saved {saved.kind}/{name} to {file}: size {saved.size:,}; {saved.loss or 'nothing was lost'}",
    )
