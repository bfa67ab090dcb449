"""Fits the package's docstrings to the API reference."""

import inspect
import pkgutil
import re
import textwrap
from typing import Any

import griffe

# Several arguments may share one entry, as in "chains, warmup: for a sampler".
_ARGUMENTS = re.compile(r"^Args:\n((?:    .*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w+(?:, \w+)*):", re.MULTILINE)
_DOCTEST = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


def _as_list(section: re.Match[str]) -> str:
    entries = _ENTRY.sub(lambda entry: f"- `{entry[1].replace(', ', '`, `')}`:", section[1])
    return "**Arguments:**\n\n" + re.sub(r"(?m)^ +", "  ", entries)


def _constructor(path: str) -> str:
    """From the live class, since a family's is made at run time. Results have none to show."""
    kind = pkgutil.resolve_name(path)
    if issubclass(kind, Warning) or inspect.isabstract(kind):
        return ""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(kind).parameters.values()
    ]
    if any(parameter.name.startswith("_") for parameter in parameters):
        return ""
    call = f"{kind.__name__}{inspect.Signature(parameters)}"
    return f"```python\n{textwrap.fill(call, 80, subsequent_indent='    ')}\n```\n\n"


class Docstrings(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            text = _ARGUMENTS.sub(_as_list, obj.docstring.value)
            obj.docstring.value = _DOCTEST.sub(r"```pycon\n\g<0>\n```", text)

    def on_alias(self, *, alias: griffe.Alias, **_: Any) -> None:
        exported = alias.parent.is_module and alias.parent.parent and alias.is_exported
        if exported and alias.is_class and (docstring := alias.docstring):
            docstring.value = _constructor(alias.path) + docstring.value
