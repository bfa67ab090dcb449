"""Messages that were written for Python, in the words of the command line."""

import re
from collections.abc import Collection

_VALUE = r"""'[^']*'|"[^"]*"|\[[^\]]*\]|\{[^}]*\}|range\([^)]*\)|\.\.\.|[\w+-]+(?:\.\d+)?|"""
_PARTS = re.compile(
    r"""(?P<kept>(?<!\w)'[^']*'|(?<!\w)"[^"]*"|--[\w-]+(?:[ =]\S+=\S*)?)"""
    r"|\b(?:families\.)?[A-Z]\w+\((?P<setting>\w+=(?:[^()]|\([^()]*\))*)\)"
    rf"|(?<![\w./-])(?P<name>[a-z][a-z_]*)(?:=(?P<value>{_VALUE})|(?![\w/(-]|\.\w))"
)
_OTHER_NAMES = {"prior_ranges": "range", "covariates": "covariate", "regressors": "regressor"}
_PHRASES = {
    r"\bdetect\(\.\.\., (\w+=[^)]*)\)": r"\1",
    r"call detect with ": "give ",
    r"call \.maximum_likelihood\(\) on a fit": "give --mle",
    r"(?: and)? have ok=False; see \.problems": " are marked in the columns 'ok' and 'problem'",
    r"analysed are marked": "analysed, and are marked",
    r"\(see \.(\w+)\)": r"(see the column '\1')",
    r"replace it with NaN, or read its file with|name it with the option": "give",
}
_SAID_TWICE = re.compile(r"((--[\w-]+)(?:[ =]\S+)?) \((?:the flag )?\2[^)]*\)")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _typed(name: str, value: str) -> str:
    """The flag with a Python value, as one would type it."""
    if span := re.fullmatch(r"range\((?:(\d+), )?(\d+)\)", value):
        return f"{flag(name)} {span[1] or 0}-{int(span[2]) - 1}"
    if value in ("", "...", "True"):
        return flag(name)
    items = value[1:-1].split(", ") if value[0] in "[{" else [value]
    items = [re.sub("['\"]", "", item).replace(": ", "=") for item in items]
    # argparse would take a value like -9.99e8 for another flag.
    return " ".join(flag(name) + ("=" if re.match(r"-.*[a-z]", it) else " ") + it for it in items)


def with_flags(message: str, flags: Collection[str]) -> str:
    """`min_size=3` as `--min-size 3`, for the arguments that are among the command's `flags`."""

    def translate(part: re.Match[str]) -> str:
        if part["setting"] and "set" in flags:
            return "--set " + re.sub("[() ]", "", part["setting"])
        name, value = _OTHER_NAMES.get(part["name"], part["name"]), part["value"]
        if name not in flags or value in ("None", "False"):
            return part[0]
        if value is not None:
            return _typed(name, value)
        # A plain word is a name only as the subject of a rule or the object of a remedy.
        is_subject = part.start() == 0 and re.match(
            " (must|is|takes|needs) ", message[part.end() :]
        )
        is_object = message.endswith(("lower ", "raise ", "leave "), 0, part.start())
        is_object &= name != "out"
        return flag(name) if "_" in part["name"] or is_subject or is_object else part[0]

    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return _SAID_TWICE.sub(r"\1", _PARTS.sub(translate, message))


def remarks_with_flags(summary: str, flags: Collection[str]) -> str:
    """The same for a summary's notes and warnings, which run to a blank line or its end."""
    remarks = re.compile(r"(?ms)^(?:Note|Warning): .*?(?=\n\n|\Z)")
    return remarks.sub(lambda found: with_flags(found[0], flags), summary)
