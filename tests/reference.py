"""Writes docs/sdk.md from the SDK's docstrings: `python -m tests.reference`."""

import dataclasses
import inspect
import re
import typing
from pathlib import Path

import dynastruct
from dynastruct._handles.base import Handle
from dynastruct._modes import _Either

PAGE = Path(__file__).parents[1] / "docs/sdk.md"
_PREFACE = """# SDK reference

Made from the docstrings by `python -m tests.reference`. The [API's page](api.md#the-sdk) has the rules that
all calls share. A class whose name starts with `Async` has the same methods as the one without, to be
awaited. `Rows` is one column: a list or other iterable, a NumPy array, or a pandas or Arrow column. Any call
may raise the [errors](#errors).
"""


def _doc(thing):
    return " ".join((thing.__doc__ or "").split())


def _entry(name, function):
    """From the source, so that the page does not depend on the version of Python."""
    source = " ".join(inspect.getsource(function).split())
    signature = re.search(r"def \w+(\(.*?\)(?: -> [^:]+?)?): ", source)[1]
    signature = re.sub(r"(?<=\() ?(self(, /)?(, )?)?|,? (?=\))", "", signature)
    reply = function.__annotations__.get("return")
    fields = ""
    if inspect.isclass(reply) and issubclass(reply, dynastruct.Reply):
        names = [each for base in reply.__mro__[::-1] for each in vars(base).get("__annotations__", ())]
        public = [
            each for each in dict.fromkeys(names) if each[0] != "_" and each not in ("summary", "revision")
        ]
        fields = f" Reply: {', '.join(f'`{each}`' for each in public)}." * bool(public)
    return f"- `{name}{signature}`<br>{_doc(function)}{fields}".removesuffix("<br>")


def _methods(cls, shared=()):
    for name in sorted(set(dir(cls)) - set(shared)):
        found = inspect.getattr_static(cls, name)
        function = inspect.unwrap(
            found.awaiting if isinstance(found, _Either) else getattr(found, "fget", found) or found
        )
        if name[0] != "_" and inspect.isfunction(function) and function.__module__.startswith("dynastruct"):
            yield _entry(name, function)


def _collections():
    with dynastruct.open() as db:
        for name in dir(db):
            if name[0] != "_" and hasattr(collection := getattr(db, name), "_handle"):
                create = inspect.unwrap(inspect.getattr_static(collection, "create").awaiting)
                (fields,) = typing.get_args(create.__annotations__["config"])
                listed = ", ".join(f"`{each}`" for each in sorted(fields.__annotations__))
                calls = f"`{name}.create(name, **config)`, `{name}[name]`"
                yield f"- {calls}<br>Handle: `{collection._handle.__name__}`. Config: {listed}."


def _fields(cls):
    names = [each.name for each in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else None
    names = names or getattr(cls, "_fields", None) or list(getattr(cls, "model_fields", ()))
    return [f"Fields: {', '.join(f'`{each}`' for each in names)}.\n"] * bool(names)


def text():
    exported = {name: getattr(dynastruct, name) for name in dynastruct.__all__ if name != "__version__"}
    classes = {name: each for name, each in exported.items() if inspect.isclass(each)}
    errors = {name: each for name, each in classes.items() if issubclass(each, Exception)}
    lines = [_PREFACE, "## Functions\n"]
    lines += [_entry(name, each) for name, each in exported.items() if name not in classes]
    lines += ["\n## Every handle\n", *_methods(Handle)]
    for name in sorted(classes.keys() - errors.keys(), key=lambda name: (name != "Database", name)):
        if not name.startswith("Async"):
            cls, twin = classes[name], f", Async{name}" * (f"Async{name}" in classes)
            is_handle = issubclass(cls, Handle)
            shared = [
                each for each in dir(Handle) if each not in ("scan", "pages") or name != "OrderedSet"
            ] * is_handle
            lines += [f"\n## {name}{twin}\n", f"{_doc(cls)}\n", *_fields(cls)]
            lines += [*(_collections() if name == "Database" else ()), *_methods(cls, shared)]
    lines += ["\n## Errors\n", "| Error | A kind of | When |", "|---|---|---|"]
    lines += [f"| `{name}` | `{each.__base__.__name__}` | {_doc(each)} |" for name, each in errors.items()]
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text())
