"""The server's settings. Each is a flag of `dynastruct serve` and a `DYNASTRUCT_*` variable."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import ByteSize, Field, FilePath, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from dynastruct_core.contract.errors import Invalid
from dynastruct_core.contract.limits import DEFAULT_MAX_BODY, KIB, MAX_BATCH_BYTES

DEFAULT_PORT = 7450


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="DYNASTRUCT_", hide_input_in_errors=True)

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(DEFAULT_PORT, ge=0, le=65535)
    data_dir: Path = Path("dynastruct-data")
    in_memory: bool = False
    cluster: str | None = None
    sync: Literal["normal", "full"] = "normal"
    max_memory: Annotated[ByteSize, Field(gt=0)] | None = None
    max_body: ByteSize = Field(ByteSize(DEFAULT_MAX_BODY), ge=KIB, le=MAX_BATCH_BYTES)
    allow_origin: Annotated[list[str], NoDecode] = []
    allow_host: Annotated[list[str], NoDecode] = []
    allow_no_key: bool = False
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    log_format: Literal["text", "json"] = "text"
    access_log: bool = False
    api_key: SecretStr | None = None
    read_key: SecretStr | None = None
    keys_file: Path | None = None

    @field_validator("port", mode="before")
    @classmethod
    def _is_no_service_link(cls, given: object) -> object:
        """Kubernetes sets DYNASTRUCT_PORT=tcp://ADDRESS:PORT in every pod beside a service of our name."""
        return DEFAULT_PORT if isinstance(given, str) and given.startswith("tcp://") else given

    @field_validator("allow_origin", "allow_host", mode="before")
    @classmethod
    def _split(cls, given: str | list[str]) -> list[str]:
        parts = given.split(",") if isinstance(given, str) else given
        return [part.strip().rstrip("/").lower() for part in parts if part.strip()]

    @field_validator("allow_origin")
    @classmethod
    def _are_origins(cls, origins: list[str]) -> list[str]:
        if not all(re.fullmatch(r"https?://[^/*\s]+", origin) for origin in origins):
            raise ValueError("an origin is a scheme, a host and perhaps a port, as in http://localhost:3000")
        return origins

    @field_validator("data_dir", "keys_file", mode="before")
    @classmethod
    def _is_not_empty(cls, given: object) -> object:
        if given == "":
            raise ValueError("it is set but empty")
        return given

    @field_validator("cluster")
    @classmethod
    def _is_an_address(cls, address: str | None) -> str | None:
        if address is not None:
            from dynastruct_core.engine.cluster.connecting import split_address

            split_address(address)
        return address

    @field_validator("api_key", "read_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None and not key.get_secret_value().strip():
            raise ValueError("it is set but empty; give it a value, or unset it")
        if key is not None and not re.fullmatch(r"[!-~]+", key.get_secret_value()):
            raise ValueError("a key is printable ASCII with no spaces")
        return key

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.read_key is not None and self.api_key in (None, self.read_key):
            raise ValueError("DYNASTRUCT_READ_KEY needs a DYNASTRUCT_API_KEY that differs from it")
        if (
            self.api_key is None
            and self.keys_file is None
            and not is_loopback(self.host)
            and not self.allow_no_key
        ):
            raise ValueError(
                f"listening on {self.host} without a key would let anyone in; "
                "set DYNASTRUCT_API_KEY, or pass --allow-no-key"
            )
        if self.cluster and self.in_memory:
            raise ValueError(
                "--cluster and --in-memory exclude each other: a cluster recovers from its files"
            )
        if self.cluster and "data_dir" not in self.model_fields_set:
            raise ValueError("--cluster needs --data-dir: a folder that all nodes share, under one path")
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("--tls-cert and --tls-key go together")
        return self


def load(flags: dict[str, Any]) -> Settings:
    """The settings from these flags and the environment, or an error that names the one at fault."""
    try:
        return Settings(**flags)
    except ValidationError as error:
        found = error.errors()[0]
        cause = found["msg"].removeprefix("Value error, ")
        if not found["loc"]:
            raise Invalid(cause) from None
        name = str(found["loc"][0])
        setting = f"--{name.replace('_', '-')}" if name in flags else f"DYNASTRUCT_{name.upper()}"
        raise Invalid(f"{setting}: {cause}") from None
