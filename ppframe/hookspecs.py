"""Every hook that a package can implement. It names its module in the entry point group "ppframe"."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import pluggy

if TYPE_CHECKING:
    from iris.cube import Cube

hookspec = pluggy.HookspecMarker("ppframe")
#: Marks a function as a package's answer to the hook of the same name.
hookimpl = pluggy.HookimplMarker("ppframe")


class ForeignFormat(Protocol):
    """Another program's NetCDF files. For its models, `Model.from_cubes` and `Model.to_cubes` do most of the work.

    Examples
    --------
    >>> import ppframe
    >>> class Legacy:  # `read` and `write` are left out here
    ...     name = "legacy"
    ...     def recognises(self, cube):
    ...         return cube.attributes.get("source") == "legacy-mos"
    >>> Legacy().recognises(ppframe.samples.ensemble(runs=1)[0])
    False
    """

    #: What `ppframe export --format` and the `format` of `save` call it.
    name: str

    def recognises(self, cube: Cube) -> bool:
        """Say whether a file is one of this program's models.

        Parameters
        ----------
        cube
            A cube in the file. Its data must not be read.

        Returns
        -------
        True if `read` is to be given the file.
        """

    def read(self, cubes: Sequence[Cube]) -> Any:
        """Read one of this program's models.

        Parameters
        ----------
        cubes
            All the cubes of one file.

        Returns
        -------
        The `Model`.
        """

    def write(self, result: Any, like: Cube | None) -> Sequence[Cube]:
        """Lay out a result as this program would, or else raise InputError.

        Parameters
        ----------
        result
            A forecast or a model.
        like
            For a model: a forecast such as it will be applied to, if the user gave one.

        Returns
        -------
        The cubes of one file.
        """


@hookspec
def ppframe_plugins() -> Iterable[type]:
    """List the package's methods.

    Returns
    -------
    Its Calibrator, Reorderer, Adjuster and Scorer classes.

    Examples
    --------
    >>> import ppframe
    >>> class Miss(ppframe.Scorer):
    ...     name = "miss"
    ...     def evaluate(self, forecast, truth):
    ...         return abs(forecast.mean() - truth)
    >>> @ppframe.hookimpl
    ... def ppframe_plugins():
    ...     return [Miss]
    """
    return ()


@hookspec
def ppframe_distributions() -> Iterable[Any]:
    """List the package's distributions. It is called only when one is needed, so it may import Numba.

    Returns
    -------
    A `Family` for each.

    Examples
    --------
    >>> import dataclasses, ppframe
    >>> from ppframe.distributions import family
    >>> @ppframe.hookimpl
    ... def ppframe_distributions():
    ...     return [dataclasses.replace(family("t"), name="censored-t", at_limits="censored")]
    >>> ppframe_distributions()[0].fitted_limits(0.0, 100.0)
    (0.0, 100.0)
    """
    return ()


@hookspec
def ppframe_quantities() -> Iterable[Any]:
    """List the package's entries for the table of quantities. They come before ppframe's own.

    Returns
    -------
    A `KnownQuantity` for each.

    Examples
    --------
    >>> import ppframe
    >>> @ppframe.hookimpl
    ... def ppframe_quantities():
    ...     return [ppframe.KnownQuantity(name="sea_ice_thickness", units="m", aliases=("sit",), limits=(0, 30))]
    """
    return ()


@hookspec
def ppframe_foreign_formats() -> Iterable[ForeignFormat]:
    """List the package's formats of other programs' files. It is called only when a file is read or exported.

    Returns
    -------
    A `ForeignFormat` for each.

    Examples
    --------
    >>> import ppframe
    >>> @ppframe.hookimpl
    ... def ppframe_foreign_formats():
    ...     from my_package.legacy import Legacy
    ...     return [Legacy()]
    """
    return ()


@hookspec
def ppframe_readers() -> Iterable[Any]:
    """List the package's readers of other services' files. It is called only when a file is read.

    Returns
    -------
    A `Reader` for each.

    Examples
    --------
    >>> import ppframe
    >>> @ppframe.hookimpl
    ... def ppframe_readers():
    ...     from my_package.observatory import Observatory
    ...     return [Observatory()]
    """
    return ()


@hookspec
def ppframe_interpolators() -> Iterable[Any]:
    """List the package's way of carrying values from stations to other points. It replaces optimal interpolation.

    Returns
    -------
    An object with a `name` and two methods. `estimate_scales(stations, values)` takes `Locations` and values of
    (sample, station), and gives a few floats to store. `weights(stations, targets, scales, leave_out=None,
    exact=False)` gives an object with `explained`, a share of variance for each target, and `apply(values,
    about_mean=True)`, which takes (row, station) to (row, target).

    Examples
    --------
    >>> import ppframe
    >>> @ppframe.hookimpl
    ... def ppframe_interpolators():
    ...     from my_package.splines import Splines
    ...     return [Splines()]
    """
    return ()


@hookspec
def ppframe_report_scorers() -> Iterable[Any]:
    """List the scorers that the report shows beside the main one.

    Returns
    -------
    The scorers, with their options.

    Examples
    --------
    >>> import ppframe
    >>> @ppframe.hookimpl
    ... def ppframe_report_scorers():
    ...     return [ppframe.create("mae"), ppframe.create("reliability-diagram", quantile=0.99)]
    >>> ppframe_report_scorers()
    [Mae(), ReliabilityDiagram(quantile=0.99)]
    """
    return ()


@hookspec(firstresult=True)
def ppframe_default_scorer() -> str | None:
    """Name the scorer that a backtest uses unless it is told otherwise.

    Returns
    -------
    Its name, or None to leave the choice to another package.

    Examples
    --------
    >>> import ppframe
    >>> @ppframe.hookimpl(tryfirst=True)
    ... def ppframe_default_scorer():
    ...     return "mae"
    """


@hookspec(firstresult=True)
def ppframe_demo_chain() -> str | None:
    """Give the chain that `ppframe demo` runs.

    Returns
    -------
    The text of a chain file, or None to leave the choice to another package.

    Examples
    --------
    >>> import pathlib, ppframe
    >>> @ppframe.hookimpl(tryfirst=True)
    ... def ppframe_demo_chain():
    ...     return 'step = [{method = "emos"}, {method = "ecc"}]'
    >>> _ = pathlib.Path("chain.toml").write_text(ppframe_demo_chain())
    >>> ppframe.Pipeline.from_file("chain.toml")
    Pipeline([Emos(), Ecc()])
    """


@hookspec(firstresult=True)
def ppframe_default_calibrator() -> str | None:
    """Name the calibrator that a backtest tries if it is given no chain.

    Returns
    -------
    Its name, or None to leave the choice to another package.

    Examples
    --------
    >>> import ppframe
    >>> @ppframe.hookimpl(tryfirst=True)
    ... def ppframe_default_calibrator():
    ...     return "emos"
    """
