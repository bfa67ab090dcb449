"""The public names, arguments and flags are a promise, so none may come or go by accident."""

import argparse
import inspect
from pathlib import Path

import pytest

import bayesjax as bj
from bayesjax.cli._main import build_parser

PINNED = Path(__file__).with_name("public_api.txt")


def arguments(name, function):
    """A line for each argument, so that adding one changes no other line."""
    for at, argument in enumerate(inspect.signature(function).parameters.values()):
        place = "*" if argument.kind is argument.KEYWORD_ONLY else at
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        if argument.name not in ("self", "cls") and not argument.name.startswith("_"):
            yield f"{name}({place}: {argument.name}{default})"


def own_members(kind):
    """Fields, methods and properties, but not what another library's base class adds."""
    yield from getattr(kind, "__dataclass_fields__", getattr(kind, "_fields", ()))
    for owner in kind.__mro__:
        for key, value in vars(owner).items():
            code = getattr(value, "fget", getattr(value, "func", value))
            if str(getattr(code, "__module__", "")).startswith("bayesjax."):
                yield key


def describe_class(name, kind):
    if issubclass(kind, bj.families.Family):  # only their constructors are public
        yield from arguments(name, kind)
        return
    for member in sorted({key for key in own_members(kind) if not key.startswith("_")}):
        yield f"{name}.{member}"
        if callable(value := getattr(kind, member, None)):
            yield from arguments(f"{name}.{member}", value)
    if not issubclass(kind, Warning):
        yield from arguments(name, kind)


def describe(name, value):
    yield name
    assert value.__doc__, f"{name} has no docstring"
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from describe(f"{name}.{member}", getattr(value, member))
    elif inspect.isclass(value):
        yield from describe_class(name, value)
    else:
        yield from arguments(name, value)


def flags():
    (commands,) = (
        action
        for action in build_parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    for command, parser in commands.choices.items():
        for action in parser._actions:
            yield f"bayesjax {command} {(action.option_strings or [action.metavar])[-1]}"


def public_api():
    return [*describe("bj", bj), *flags()]


@pytest.mark.newest
def test_the_public_surface_is_as_pinned():
    pinned, found = set(PINNED.read_text("utf-8").splitlines()), set(public_api())
    # An argument that was required may gain a default.
    required = {line.partition("=")[0] + ")" for line in found}
    assert not sorted(pinned - found - required), "Released programs may use these."
    assert not sorted(found - pinned), (
        f"If these are to be kept for good, add them to {PINNED.name}."
    )
