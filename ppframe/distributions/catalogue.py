"""Finding a family by name: the files in `families`, then those that other packages add."""

import functools
import pkgutil
from importlib import import_module

from ppframe.discovery import Registry, installed
from ppframe.distributions import families
from ppframe.distributions.definition import Family
from ppframe.errors import InputError, unknown

_HOOK = "ppframe_distributions"


def family_names() -> list[str]:
    return sorted({*_built_in(), *(family.name for _, family in installed().contributions(_HOOK))})


def family(name: str) -> Family:
    """The built-in or installed family of that name."""
    return _family(name, installed())


@functools.cache
def _family(name: str, registry: Registry) -> Family:
    claims = {source: family for source, family in registry.contributions(_HOOK) if family.name == name}
    if name in _built_in():
        claims["ppframe"] = import_module(f"{families.__name__}.{name.replace('-', '_')}").FAMILY
    if not claims:
        raise unknown("distribution", name, family_names())
    if len(claims) > 1:
        raise InputError(f"the distribution {name!r} is claimed by {' and '.join(claims)}")
    return claims.popitem()[1]


@functools.cache
def _built_in() -> list[str]:
    return [module.name.replace("_", "-") for module in pkgutil.iter_modules(families.__path__)]
