"""What CF asks of a file, beyond what Iris writes."""

from importlib.metadata import version
from pathlib import Path

from ppframe.cubes.cases import NO_TIME
from ppframe.cubes.form_metadata import UNTITLED
from ppframe.cubes.reading import USED_NAME
from ppframe.io.netcdf.lock import opened

#: Times are 64-bit integers, as IMPROVER has them. Iris declares CF-1.7, which does not allow those.
CONVENTIONS = "CF-1.9"
_POSITIVE = {"altitude": "up", "height": "up", "depth": "down"}


def complete(path: Path) -> None:
    """Add what a file lacks. Nothing that it states is changed, but for the version of CF."""
    with opened(path, "a") as dataset:
        dataset.Conventions = CONVENTIONS
        for name, value in {"title": UNTITLED, "history": f"written by ppframe {version('ppframe')}"}.items():
            if name not in dataset.ncattrs():
                dataset.setncattr(name, value)
        for variable in dataset.variables.values():
            direction = _POSITIVE.get(getattr(variable, "standard_name", ""))
            if direction and "positive" not in variable.ncattrs():
                variable.positive = direction
        if USED_NAME in dataset.variables:  # Iris states no mark for its gaps, and xarray then cannot open the file
            dataset[USED_NAME].missing_value = dataset[USED_NAME].dtype.type(NO_TIME)
