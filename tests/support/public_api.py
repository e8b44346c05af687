"""A package's public surface as lines of text, so that two versions of it can be compared."""

import dataclasses
import enum
import inspect
import pkgutil
import typing

import typer

_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_OPEN = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def methods(owner):
    """Name -> function: the public ones that metampc defines, and a written constructor."""
    return {
        name: member
        for name, member in inspect.getmembers(owner, inspect.isroutine)
        if (getattr(member, "__module__", None) or "").startswith("metampc")
        and (name[0] != "_" or (name == "__init__" and not dataclasses.is_dataclass(owner)))
    }


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({argument.name})"
        if argument.kind in _POSITIONAL:
            yield f"{name}({place}:{argument.name})"
        if argument.default is argument.empty and argument.kind not in _OPEN:
            yield f"{name}({argument.name} required)"


def describe(name):
    """The name, and its arguments with their places, its fields, its methods or its values."""
    thing = pkgutil.resolve_name(name)
    yield name
    if not inspect.isclass(thing):
        yield from _arguments(name, thing) if callable(thing) else ()
    elif issubclass(thing, enum.Enum):
        yield from (f"{name}.{key}={member.value}" for key, member in thing.__members__.items())
    else:
        if dataclasses.is_dataclass(thing):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing))
            yield from _arguments(name, thing)
        properties = inspect.getmembers(thing, lambda member: isinstance(member, property))
        yield from (f"{name}.{key}" for key, _ in properties if key[0] != "_")
        for key, method in methods(thing).items():
            yield from _arguments(f"{name}.{key}", method)


def _choices(hint):
    if typing.get_origin(hint) is typing.Literal:
        return typing.get_args(hint)
    return [choice for inner in typing.get_args(hint) for choice in _choices(inner)]


def command_line():
    """Each command's flags with their choices, and its arguments in order."""
    from metampc.cli.app import app

    root = typer.main.get_command(app)
    for name, command in {"": root, **root.commands}.items():
        start = f"metampc {name}".rstrip()
        hints = typing.get_type_hints(inspect.unwrap(command.callback))
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        for one in command.params:
            words = [*one.opts, *one.secondary_opts]
            if one in arguments:
                words = [f"argument {arguments.index(one)}: {one.name}"]
            yield from (f"{start} {word}" for word in words)
            yield from (f"{start} {words[0]} {c}" for c in _choices(hints.get(one.name)))
            if one.required:
                yield f"{start} ({words[0]} required)"
