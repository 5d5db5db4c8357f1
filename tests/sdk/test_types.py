"""What an editor and mypy see of the SDK is what the contract declares."""

import subprocess
import sys
import textwrap
import typing
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import pytest

import dynastruct
from dynastruct_core.contract.catalog import KINDS

COMMON = typing.get_type_hints(dynastruct.Reply).keys()
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=list(KINDS))


def collection_of(kind):
    return getattr(dynastruct.connect(), kind.module_name)


def choices(annotation):
    """The types and literal values that an annotation admits."""
    if get_origin(annotation) is Annotated:
        return choices(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return set().union(*map(choices, get_args(annotation)))
    return set(get_args(annotation)) if get_origin(annotation) is Literal else {annotation}


@every_kind
def test_create_takes_the_fields_of_the_config(kind):
    (fields,) = get_args(typing.get_type_hints(collection_of(kind).create)["config"])
    typed = typing.get_type_hints(fields)
    assert typed.keys() == kind.config.model_fields.keys()
    assert not fields.__required_keys__
    for name, field in kind.config.model_fields.items():
        assert typed[name] is Any or choices(typed[name]) == choices(field.annotation), name


@every_kind
def test_each_operation_is_a_method_with_its_columns_and_options(kind):
    for operation in kind.operations:
        method = getattr(collection_of(kind)._handle, operation.name.replace("-", "_"))
        arguments = typing.get_type_hints(method)
        reply = typing.get_type_hints(arguments.pop("return")).keys() - typing.get_type_hints(
            dynastruct.Reply
        )
        assert method.__doc__
        assert arguments.keys() >= {column.name for column in operation.inputs}, operation.name
        assert arguments.keys() >= operation.options.model_fields.keys(), operation.name
        assert reply == {each.name for each in operation.outputs + operation.summary}, operation.name


def test_mypy_catches_a_wrong_argument_and_a_wrong_column(tmp_path):
    """Strict mode also fails on an `ignore` that nothing needs."""
    program = """
        from typing import Any, assert_type
        import dynastruct

        db = dynastruct.connect()
        assert_type(db.forests.create("f", ids="str", max_out_degree=4), dynastruct.Forest)
        assert_type(db.forests.create(name="f").insert([(1, 2)]).flips, list[int])
        assert_type(next(db.routers["r"].scan()), tuple[Any, ...])
        db.forests.create("f", ids="float")  # type: ignore[arg-type]
        db.forests.create("f", max_outdegree=3)  # type: ignore[call-arg]
        db.cuckoo_tables.create("t", keys="bits")  # type: ignore[arg-type]
        db.forests["f"].insert([(1, 2)]).flops  # type: ignore[attr-defined]
        db.dictionaries["d"].insert(["a"], overwrite="no")  # type: ignore[arg-type]
        db.arrays["a"].query(keys=[1])  # type: ignore[call-arg]

        async def main() -> None:
            db = dynastruct.connect_async()
            router = await db.routers.create("r", k=4)
            assert_type(router, dynastruct.AsyncRouter)
            assert_type((await router.fail([1])).changed, list[bool])
            await db.routers.create("r", routing="fastest")  # type: ignore[arg-type]
            async for page in router.pages():
                assert_type(page, dynastruct.Reply)
    """
    (tmp_path / "program.py").write_text(textwrap.dedent(program))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "program.py"]
    result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
