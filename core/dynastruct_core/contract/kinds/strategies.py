"""Configs in which some fields belong to some strategies only."""

from typing import Any, ClassVar, Self

from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from dynastruct_core.contract.kind import Config


class StrategyConfig(Config):
    """Refuses a field that the strategy does not use, and leaves it out of info and of stored headers."""

    used_by: ClassVar[dict[str, tuple[str, ...]]]
    """For each such field, the values of `strategy` that use it."""

    def _unused_fields(self) -> list[str]:
        return [name for name, users in self.used_by.items() if vars(self)["strategy"] not in users]

    @model_validator(mode="after")
    def _refuse_unused_fields(self) -> Self:
        for name in self._unused_fields():
            if name in self.model_fields_set:
                raise ValueError(f"{name}: only the strategies {' and '.join(self.used_by[name])} use it")
        return self

    @model_serializer(mode="wrap")
    def _drop_unused_fields(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = self._unused_fields()
        return {name: value for name, value in serialize(self).items() if name not in unused}
