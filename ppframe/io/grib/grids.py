"""The points of a GRIB field, and the order in which its values come."""

from typing import NamedTuple, Self

import numpy as np
from iris.coord_systems import (
    CoordSystem,
    GeogCS,
    LambertAzimuthalEqualArea,
    LambertConformal,
    PolarStereographic,
    RotatedGeogCS,
)
from iris.coords import AuxCoord, DimCoord

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.points import Points, check_point_count
from ppframe.errors import InputError
from ppframe.io.grib.keys import Keys

_GEOGRAPHIC = ("regular_ll", "regular_gg", "rotated_ll", "rotated_gg")
_PROJECTED = ("lambert", "lambert_lam", "polar_stereographic", "lambert_azimuthal_equal_area")
_MOST_GAUSSIAN_ROWS = 16_000
# The bits of the scanning mode.
_WESTWARDS = 128
_NORTHWARDS = 64
_BY_COLUMNS = 32
_TO_AND_FRO = 16
_STAGGERED = 15


class Scan(NamedTuple):
    """Rows, columns and the scanning mode; or the number of points, if they are just a list."""

    shape: tuple[int, ...]
    mode: int

    @classmethod
    def of(cls, keys: Keys) -> Self:
        count = keys.whole("numberOfDataPoints")
        check_point_count(count)
        rows = keys.optional("Ny")
        columns = keys.optional("Nx")
        mode = keys.optional("scanningMode") or 0
        if not rows or not columns:
            return cls((count,), mode)
        if rows * columns != count:
            raise InputError(f"a GRIB message is damaged: its grid of {rows} by {columns} has {count} points")
        return cls((rows, columns), mode)

    def in_rows(self, values: np.ndarray) -> np.ndarray:
        """The values row by row, with every row in the same direction."""
        if len(self.shape) == 1:
            return values
        lines = values.reshape(self.shape[::-1] if self.mode & _BY_COLUMNS else self.shape)
        if self.mode & _TO_AND_FRO:
            lines[1::2] = lines[1::2, ::-1].copy()
        return (lines.T if self.mode & _BY_COLUMNS else lines).ravel()


def points_of(keys: Keys) -> Points:
    kind = keys.text("gridType")
    if kind == "unstructured_grid":  # its positions come from a file of their own
        return Points(Axes(Scan.of(keys).shape))
    if kind in ("sh", "unknown", ""):
        what = {"sh": "are spherical harmonics"}.get(kind, "are on a grid whose positions the file does not hold")
        raise InputError(f"its fields {what}; regrid them first")
    scan = Scan.of(keys)
    if scan.mode & _STAGGERED:
        raise InputError(f"its grid has staggered rows (scanning mode {scan.mode}); regrid it first")
    if kind.endswith("_gg") and not 0 < 2 * keys.whole("N") <= _MOST_GAUSSIAN_ROWS:
        raise InputError(f"its Gaussian grid has {2 * keys.whole('N')} rows; the limit is {_MOST_GAUSSIAN_ROWS}")
    corners = (f"longitudeOf{end}GridPointInDegrees" for end in ("First", "Last"))
    if kind not in _PROJECTED and any(abs(keys.real(key)) > 720 for key in corners if key in keys):
        raise InputError("a GRIB message is damaged: the corners of its grid are not on the globe")
    turned = kind.startswith("rotated") and keys.real("angleOfRotationInDegrees") != 0
    if len(scan.shape) == 1 or turned or kind not in (*_GEOGRAPHIC, *_PROJECTED):
        return _points_by_position(keys, scan, kind)
    try:
        y, x = _geographic(keys, scan, kind) if kind in _GEOGRAPHIC else _projected(keys, scan, kind)
    except (ValueError, RuntimeError) as error:  # from Iris and from PROJ
        raise InputError(f"its {kind} grid is impossible: {error}") from None
    return Points(Axes(scan.shape, (Placed(y, (0,), True), Placed(x, (1,), True))))


def _points_by_position(keys: Keys, scan: Scan, kind: str) -> Points:
    """Any other grid, by the position of each point."""
    # ecCodes finds those only for the usual direction of each kind of grid.
    if scan.mode != (0 if kind.endswith(("_gg", "_ll", "healpix")) else _NORTHWARDS):
        raise InputError(f"its {kind} grid has the scanning mode {scan.mode}, which cannot be read")
    if "pl" in keys and keys.array("pl").max() > 4 * _MOST_GAUSSIAN_ROWS:
        raise InputError(f"its reduced grid has a row of more than {4 * _MOST_GAUSSIAN_ROWS} points")
    dims = tuple(range(len(scan.shape)))
    coords = (
        AuxCoord(keys.array(f"{name}s").reshape(scan.shape), name, units="degrees")
        for name in ("latitude", "longitude")
    )
    return Points(Axes(scan.shape, tuple(Placed(coord, dims) for coord in coords)))


def _geographic(keys: Keys, scan: Scan, kind: str) -> tuple[DimCoord, DimCoord]:
    rows, columns = scan.shape
    top = keys.real("latitudeOfFirstGridPointInDegrees")
    bottom = keys.real("latitudeOfLastGridPointInDegrees")
    first = keys.real("longitudeOfFirstGridPointInDegrees")
    last = keys.real("longitudeOfLastGridPointInDegrees")
    if rows > 1 and (bottom > top) != bool(scan.mode & _NORTHWARDS):
        raise InputError("its first and last latitudes contradict its scanning mode")
    latitudes = _gaussian_latitudes(keys, top, bottom, rows) if kind.endswith("_gg") else np.linspace(top, bottom, rows)
    # A grid that crosses the meridian at which its longitudes start again gets negative ones.
    if columns > 1 and scan.mode & _WESTWARDS and last >= first:
        last -= 360
    elif columns > 1 and not scan.mode & _WESTWARDS and last <= first:
        if first > 0:
            first -= 360
        else:
            last += 360
    system = _earth(keys)
    prefix = ""
    if kind.startswith("rotated"):
        # GRIB states the south pole, and Iris the north one.
        pole_latitude = -keys.real("latitudeOfSouthernPoleInDegrees")
        pole_longitude = (keys.real("longitudeOfSouthernPoleInDegrees") + 180) % 360
        system = RotatedGeogCS(pole_latitude, pole_longitude, ellipsoid=system)
        prefix = "grid_"
    return (
        DimCoord(latitudes, f"{prefix}latitude", units="degrees", coord_system=system),
        DimCoord(np.linspace(first, last, columns), f"{prefix}longitude", units="degrees", coord_system=system),
    )


def _gaussian_latitudes(keys: Keys, first: float, last: float, rows: int) -> np.ndarray:
    """Those of the global Gaussian grid that lie between two, which the message states only roughly."""
    every = np.array(list(keys.codes.codes_get_gaussian_latitudes(keys.whole("N"))))
    first_row = np.abs(every - first).argmin()
    last_row = np.abs(every - last).argmin()
    count = abs(last_row - first_row) + 1
    if count != rows:
        raise InputError(f"it has {rows} rows between latitudes that have {count}")
    return every[np.linspace(first_row, last_row, rows).round().astype(int)]


def _projected(keys: Keys, scan: Scan, kind: str) -> tuple[DimCoord, DimCoord]:
    system = _projection(keys, kind)
    first = [keys.real(f"{name}OfFirstGridPointInDegrees") for name in ("longitude", "latitude")]
    projection = system.as_cartopy_crs()
    x, y = projection.transform_point(*first, projection.as_geodetic())
    if kind == "lambert_azimuthal_equal_area":
        width, height = (keys.real(f"{axis}DirectionGridLengthInMillimetres") / 1000 for axis in "xy")
    else:
        width = keys.real("DxInMetres")
        height = keys.real("DyInMetres")
    ys = y + np.arange(scan.shape[0]) * (height if scan.mode & _NORTHWARDS else -height)
    xs = x + np.arange(scan.shape[1]) * (-width if scan.mode & _WESTWARDS else width)
    return (
        DimCoord(ys, "projection_y_coordinate", units="m", coord_system=system),
        DimCoord(xs, "projection_x_coordinate", units="m", coord_system=system),
    )


def _projection(keys: Keys, kind: str) -> CoordSystem:
    earth = _earth(keys)
    if kind == "lambert_azimuthal_equal_area":
        centre = keys.real("standardParallelInDegrees"), _signed(keys.real("centralLongitudeInDegrees"))
        return LambertAzimuthalEqualArea(*centre, ellipsoid=earth)
    if kind == "polar_stereographic":
        side = -1 if keys.whole("southPoleOnProjectionPlane") else 1
        meridian = _signed(keys.real("orientationOfTheGridInDegrees"))
        true_at = abs(keys.real("LaDInDegrees"))
        return PolarStereographic(90 * side, meridian, true_scale_lat=true_at * side, ellipsoid=earth)
    secants = keys.real("Latin1InDegrees"), keys.real("Latin2InDegrees")
    centre = keys.real("LaDInDegrees"), _signed(keys.real("LoVInDegrees"))
    return LambertConformal(*centre, secant_latitudes=secants, ellipsoid=earth)


def _earth(keys: Keys) -> GeogCS:
    if keys.optional("earthIsOblate"):
        return GeogCS(keys.real("earthMajorAxisInMetres"), keys.real("earthMinorAxisInMetres"))
    return GeogCS(keys.real("radius"))


def _signed(longitude: float) -> float:
    return (longitude + 180) % 360 - 180
