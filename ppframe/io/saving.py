"""Saving forecasts, scores and models. The ending of the path picks the format."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from iris.cube import Cube

from ppframe.errors import InputError, error_context
from ppframe.execution.cluster import check_scheduler
from ppframe.execution.findings import findings_together
from ppframe.io.atomic import check_writable, replacing
from ppframe.io.foreign_formats import exported
from ppframe.io.netcdf.cubes import add_cf_attributes, write_cubes
from ppframe.io.netcdf.models import cubes_of_models
from ppframe.io.objects import as_cube, as_either
from ppframe.io.zarr_stores import check_replaceable, write_store, zarr_format
from ppframe.models.model import History, Model

ENDINGS = (".nc", ".zarr", ".csv", ".csv.gz", ".parquet")


@findings_together()
def save(
    result: Cube | Model | Sequence[Model | History | None],
    path: str | PathLike[str],
    *,
    truth: Cube | None = None,
    format: str | None = None,
    like: Cube | None = None,
) -> None:
    """Save a cube, a model or a chain's models. If it fails, whatever was at `path` stays.

    Parameters
    ----------
    result
        A forecast, a truth or scores; or what a `fit` gave.
    path
        Its ending picks the format: .nc, .zarr, .csv, .csv.gz or .parquet. A model needs .nc.
    truth
        Observations for a table's column `observation`.
    format
        The name of another program to write for.
    like
        With `format`: a forecast such as that program will apply the model to.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble(runs=2, members=2)
    >>> ppframe.save(forecast, "forecast.csv", truth=truth)
    >>> ppframe.load_truth("forecast.csv").shape
    (2, 5)
    """
    check_scheduler()
    if like is not None and format is None:
        raise InputError("like is for a model in another program's format; name the format")
    result, truth, like = as_either(result), as_cube(truth, "truth"), as_cube(like)
    ending = check_output(path, for_model=format is not None or not isinstance(result, Cube))
    with error_context(path), replacing(place := Path(path).expanduser(), is_folder=ending == ".zarr") as draft:
        if format is not None:
            write_cubes(exported(result, format, like), draft)
        elif ending == ".nc":
            write_cubes([result] if isinstance(result, Cube) else cubes_of_models(result), draft)
            add_cf_attributes(draft)
        elif ending == ".zarr":
            write_store(result, draft, zarr_format(place))
            check_replaceable(place)  # something may have been added while the result was computed
        else:
            from ppframe.io.tables.writing import write_table  # pandas is slow to import

            write_table(result, draft, ending, truth)


def check_output(path: str | PathLike[str], *, for_model: bool = False) -> str:
    """The path's ending, if a file can be saved there."""
    endings = ENDINGS[:1] if for_model else ENDINGS
    with error_context(path):
        place = Path(path).expanduser()
        is_store = not for_model and place.name.lower().endswith(".zarr")
        if is_store:
            check_replaceable(place)
        check_writable(place, is_folder=is_store)
        for ending in endings:
            if place.name.lower().endswith(ending):
                return ending
        raise InputError(f"the name of {'a model' if for_model else 'an output'} must end in {' or '.join(endings)}")
