"""Whatever a caller gives in place of a cube, and the ways back."""

from typing import Any

from iris.cube import Cube

from ppframe.cubes import reading
from ppframe.cubes.cases import Cases
from ppframe.cubes.reading import Role
from ppframe.cubes.times import RUN, VALID
from ppframe.errors import InputError
from ppframe.io.loading import load_as
from ppframe.io.netcdf.naming import own_names_of
from ppframe.io.opening import is_foreign
from ppframe.io.xarrays import array_of


def as_cube(given: Any, role: Role = "forecast") -> Any:
    """An xarray object or a pandas table as a cube. Anything else stays as it is."""
    return load_as("extra" if role == "scores" else role, [given]) if is_foreign(given) else given


def read(given: Any, role: Role = "forecast", called: str | None = None) -> Cases:
    """What has been read already stays as it is."""
    return given if isinstance(given, Cases) else reading.read(as_cube(given, role), role, called)


def as_either(given: Any) -> Any:
    """The same for what may be a forecast or a truth."""
    try:
        return as_cube(given)
    except InputError as error:
        try:
            return as_cube(given, "truth")
        except InputError:
            raise error from None


def to_xarray(cube: Cube) -> Any:
    """Give a forecast, a truth or scores as an xarray DataArray.

    Parameters
    ----------
    cube
        Any result. If it was made from an xarray object, it gets that one's names for its dimensions.

    Returns
    -------
    A DataArray, lazy if the cube is. Its flags are the coordinate `calibration_status`, and if its values are over
    periods, `length_of_period` says how long those are.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(runs=3, leads=(6, 12), points=4)
    >>> scores = ppframe.to_xarray(ppframe.create("crps").score(forecast, truth))
    >>> scores.mean("forecast_reference_time").shape
    (2, 4)
    """
    return array_of(_checked(cube))


def to_pandas(cube: Cube, truth: Cube | None = None) -> Any:
    """Give a forecast, a truth or scores at sites as a pandas table, with a row for each case.

    Parameters
    ----------
    cube
        Any result. If it was made from a pandas table, it gets that one's headings for its times and stations.
    truth
        Observations for a column `observation`.

    Returns
    -------
    A DataFrame whose times are in UTC. Its `attrs` have the quantity and the units.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(runs=3, leads=(6,), points=4)
    >>> table = ppframe.to_pandas(ppframe.convert(forecast, "percentiles:10,90"), truth)
    >>> len(table), list(table)[-3:]
    (12, ['observation', 'percentile_10', 'percentile_90'])
    """
    from ppframe.io.tables.columns import meaning  # pandas is slow to import
    from ppframe.io.tables.writing import table_of

    table, own = table_of(cube := _checked(cube), as_cube(truth, "truth")), own_names_of(cube)
    headings = {name: own[name][0] for name in table if len(own.get(name, ())) == 1 and own[name][0] not in table}
    # A heading that was the run only by its neighbours would be misread in this table.
    return table.rename(
        columns={n: each for n, each in headings.items() if n not in (RUN, VALID) or meaning(each) in (n, None)}
    )


def _checked(cube: Any) -> Cube:
    if not isinstance(cube := as_either(cube), Cube):
        raise InputError(f"only a forecast, a truth or scores can be converted, not {type(cube).__name__}")
    return cube
