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
    return sorted({*_built_in(), *(family.name for _, family in installed().contributions(_HOOK))})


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
