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
    """List the families of distributions.

    Returns
    -------
    The names of the built-in and the installed ones, sorted.

    Examples
    --------
    >>> from ppframe.distributions import family_names
    >>> [name for name in family_names() if name.endswith("-normal")]
    ['censored-normal', 'log-normal', 'truncated-normal']
    """
    added = [family.name for _, family in installed().contributions(_HOOK)]
    return sorted({*_file_families(), *_limited_families(), *added})


def family(name: str) -> Family:
    """Find a family of distributions.

    Parameters
    ----------
    name
        One of `family_names`.

    Returns
    -------
    The built-in or installed family of that name.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.distributions import family
    >>> round(family("normal").quantile(0.975, 0.0, -np.inf, np.inf), 2)
    1.96
    """
    return _family(name, installed())


@functools.cache
def _family(name: str, registry: Registry) -> Family:
    claims = {source: family for source, family in registry.contributions(_HOOK) if family.name == name}
    if built_in := _built_in(name):
        claims["ppframe"] = built_in
    if not claims:
        raise unknown("distribution", name, family_names())
    if len(claims) > 1:
        raise InputError(f"the distribution {name!r} is claimed by {' and '.join(claims)}")
    return claims.popitem()[1]


def _built_in(name: str) -> Family | None:
    """The built-in family of that name, if any. A family with a file of its own imports no more than that."""
    if name in _file_families():
        return import_module(f"{families.__name__}.{name.replace('-', '_')}").FAMILY
    return _limited_families().get(name)


@functools.cache
def _file_families() -> list[str]:
    """The names of the families that have a file of their own."""
    files = [module.name for module in pkgutil.iter_modules(families.__path__)]
    return [file.replace("_", "-") for file in files if file != "limited"]


def _limited_families() -> dict[str, Family]:
    from ppframe.distributions.families.limited import FAMILIES

    return {family.name: family for family in FAMILIES}
