"""The API keys: those of the environment, and those of a file that is read again when it changes."""

import hashlib
import logging
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from dynastruct_app.settings import Settings
from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.limits import MIB

logger = logging.getLogger("dynastruct")

_MOST_BYTES = 4 * MIB


class Grant(NamedTuple):
    """What a key may do."""

    writes: bool
    patterns: tuple[str, ...] | None = None
    """The names that it may use; None for all."""
    name: str | None = None

    def covers(self, instance: str) -> bool:
        return self.patterns is None or any(fnmatchcase(instance, pattern) for pattern in self.patterns)


class _Listed(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    name: str = Field(min_length=1, max_length=200)
    key: str | None = Field(None, pattern=r"^[!-~]+$")
    sha256: str | None = Field(None, pattern=r"^[0-9a-fA-F]{64}$")
    access: Literal["read", "write"]
    instances: list[str] | None = None

    @model_validator(mode="after")
    def _has_one_secret(self) -> Self:
        if (self.key is None) == (self.sha256 is None):
            raise ValueError("give either key or sha256")
        if self.digest == _digest(b""):
            raise ValueError("that is the sha256 of an empty key")
        return self

    @property
    def digest(self) -> bytes:
        return bytes.fromhex(self.sha256) if self.sha256 else _digest(str(self.key).encode())


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    keys: list[_Listed]
    """Required, so that a file caught empty in the middle of a save locks nobody out."""


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


class Keyring:
    def __init__(self, settings: Settings) -> None:
        given = ((settings.api_key, True), (settings.read_key, False))
        self._fixed = {
            _digest(key.get_secret_value().encode()): Grant(writes) for key, writes in given if key
        }
        self._path = settings.keys_file and settings.keys_file.expanduser()
        self.is_needed = bool(self._fixed or self._path)
        self._seen: bytes | str = _read(self._path) if self._path else b""
        self._grants = self._parse(self._seen) if self._path else self._fixed

    def grant(self, key: bytes) -> Grant | None:
        """Only digests are compared, so the time that it takes says nothing about a key."""
        return self._grants.get(_digest(key))

    def refresh(self) -> bool:
        """Whether the keys have changed. A file that has become wrong is logged once, and changes nothing."""
        if self._path is None or (not self._path.is_file() and isinstance(self._seen, str)):
            return False
        content = _read(self._path) if self._path.is_file() else "it is not a file"
        if content == self._seen:
            return False
        self._seen = content
        try:
            self._grants = self._parse(content)
        except Invalid as error:
            logger.error("%s; the keys stay as they were", error)
            return False
        logger.info("Read %d keys from %s", len(self._grants) - len(self._fixed), self._path)
        return True

    def _parse(self, content: bytes | str) -> dict[bytes, Grant]:
        subject = f"keys file {self._path}"
        if isinstance(content, str):
            raise Invalid(f"cannot read the {subject}: {content}")
        try:
            listed = _File.model_validate(tomllib.loads(content.decode("utf-8-sig"))).keys
        except ValidationError as error:
            raise Invalid.from_validation(subject, error) from None
        except UnicodeError:
            raise Invalid(f"invalid {subject}: it is not in UTF-8") from None
        except tomllib.TOMLDecodeError as error:
            raise Invalid(f"invalid {subject}: {error}") from None
        grants = dict(self._fixed)
        for each in listed:
            if each.digest in grants:
                raise Invalid(f"invalid {subject}: {each.name!r} has the same key as another")
            patterns = None if each.instances is None or "*" in each.instances else tuple(each.instances)
            grants[each.digest] = Grant(each.access == "write", patterns, each.name)
        return grants


def _read(path: Path) -> bytes | str:
    """The content, or why there is none."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        return str(error.strerror)
    return content if len(content) <= _MOST_BYTES else f"it is larger than {_MOST_BYTES} bytes"
