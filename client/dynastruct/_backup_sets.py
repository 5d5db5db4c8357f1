"""A backup of every instance: a folder of backups, and a manifest that is written last."""

import hashlib
import os
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, Field, ValidationError

from dynastruct import _backups
from dynastruct._paths import given_path, make_durable, put_in_place
from dynastruct._transports.base import Transport
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.errors import Conflict, Damaged, Invalid, NotFound
from dynastruct_core.contract.limits import NAME_PATTERN
from dynastruct_core.contract.replies import Info

Run: TypeAlias = Callable[[Callable[[], Any]], Awaitable[Any]]

MANIFEST = "manifest.json"


class Saved(BaseModel):
    """One instance's backup in the folder."""

    name: str = Field(pattern=f"^{NAME_PATTERN}$")
    kind: str
    file: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")
    bytes: int
    sha256: str


class Manifest(BaseModel):
    """What `backup_all` has saved. Each instance is as of a moment of its own."""

    dynastruct_backups: Literal[1] = 1
    instances: list[Saved]


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_manifest(folder: Path) -> Manifest:
    try:
        return Manifest.model_validate_json((folder / MANIFEST).read_bytes())
    except FileNotFoundError:
        raise Invalid(f"{folder} has no {MANIFEST}, so it is no backup, or one that was cut short") from None
    except ValidationError as error:
        raise Invalid.from_validation(str(folder / MANIFEST), error) from None


async def save_all(transport: Transport, run: Run, infos: list[Info], given: _backups.File) -> Manifest:
    """An earlier backup in the folder stays whole until this one is: the two share no file."""
    if damaged := [info.name for info in infos if info.damaged]:
        raise Damaged(
            f"no backup is whole without {', '.join(damaged)}, which cannot be read; salvage and drop them"
        )
    (folder := given_path(given)).mkdir(mode=0o700, parents=True, exist_ok=True)
    earlier = _read_manifest(folder).instances if (folder / MANIFEST).exists() else []
    stamp, saved = time.strftime("%Y%m%dT%H%M%S-", time.gmtime()) + os.urandom(2).hex(), list[Saved]()
    draft = folder / f".{stamp}.part"
    try:
        for number, info in enumerate(infos):
            # The number keeps `A` and `a` apart where the file system would not.
            path = folder / f"{info.name}.{stamp}.{number}.dynastruct"
            try:
                size = await _backups.save(transport, KINDS[info.kind], info.name, path)
            except NotFound:
                continue  # Dropped since the list was made.
            digest = await run(lambda: _sha256(path))  # noqa: B023
            saved.append(Saved(name=info.name, kind=info.kind, file=path.name, bytes=size, sha256=digest))
        manifest = Manifest(instances=saved)
        with draft.open("xb") as output:
            output.write(manifest.model_dump_json(indent=2).encode())
            make_durable(output)
    except BaseException:
        for path in folder.glob(f"*.{stamp}.*"):
            path.unlink()
        raise
    put_in_place(draft, folder / MANIFEST)
    for each in earlier:
        (folder / each.file).unlink(missing_ok=True)
    return manifest


async def restore_all(transport: Transport, run: Run, infos: list[Info], given: _backups.File) -> list[Info]:
    """Every file and every name is checked before the first instance is made."""
    folder = given_path(given)
    listed = _read_manifest(folder).instances
    for each in listed:
        path = folder / each.file
        if not path.is_file() or await run(lambda: _sha256(path)) != each.sha256:  # noqa: B023
            raise Invalid(
                f"{path}, the backup of {each.name}, is missing or has changed; nothing was restored"
            )
    if taken := sorted({info.name for info in infos} & {each.name for each in listed}):
        raise Conflict(f"these names are taken, so nothing was restored: {', '.join(taken)}")
    restored = []
    for each in listed:
        try:
            restored.append(await _backups.restore(transport, each.name, folder / each.file, None))
        except BaseException as error:
            error.add_note(
                f"{len(restored)} of {len(listed)} instances were restored, and {each.name} failed"
            )
            raise
    return restored
