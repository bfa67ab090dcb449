"""Families by name."""

from bayesjax import families
from bayesjax._runtime.options import one_of
from bayesjax.families._contract.closed_form import ClosedFormFamily
from bayesjax.families._contract.family import Family

BY_NAME: dict[str, type[Family]] = {
    kind.name: kind
    for kind in (getattr(families, name) for name in families.__all__)
    if kind not in (Family, families.Custom)
}
CLOSED_FORMS = [name for name, kind in BY_NAME.items() if issubclass(kind, ClosedFormFamily)]


def resolve_family(family: str | Family) -> Family:
    if isinstance(family, Family):
        return family
    if isinstance(family, str):
        return BY_NAME[one_of("family", family, BY_NAME)]()
    raise TypeError(
        f"family must be a name such as 'normal', or an object such as "
        f"bayesjax.families.Normal(), not {family!r}."
    )
