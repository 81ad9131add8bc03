"""Drawing a value at each point, on the axes of the grid's own projection."""

from typing import Any

import numpy as np
from iris.coord_systems import GeogCS
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D

from ppframe.cubes.axes import Axes, Placed, spread
from ppframe.cubes.grids import RADIUS, projection_of
from ppframe.cubes.points import HORIZONTAL_PAIRS
from ppframe.verification.plots.coastlines import coastlines
from ppframe.verification.plots.style import INK

_FEW_SITES = 25
_KILOMETRES_IN_A_DEGREE = 111.2


class Geography:
    """Where the points lie along x and y: in degrees, or in kilometres on a projection."""

    def __init__(self, axes: Axes, y: Placed, x: Placed) -> None:
        self._shape = axes.shape
        self._y_dims = y.dims
        self._x_dims = x.dims
        self._coord = x.coord
        self.y = spread(_numbers(y), y.dims, axes.shape)
        self.x = spread(_numbers(x), x.dims, axes.shape)
        units = x.coord.units
        self._on_sphere = x.coord.name().endswith("longitude")
        self._in_km = not self._on_sphere and units.is_convertible("km")
        # How much longer a unit of y is drawn than one of x.
        self._stretch = 1.0
        if self._on_sphere:
            # Whichever of 0 to 360 and −180 to 180 keeps the region in one piece.
            self.x = min((self.x + 180) % 360 - 180, self.x % 360, key=lambda each: round(_extent(each), 3))
            mean_latitude = np.radians(np.nanmean(self.y))
            self._stretch = 1 / max(np.cos(mean_latitude), 0.2)
            if x.coord.name().startswith("grid"):
                self.labels = ("Rotated longitude (°)", "Rotated latitude (°)")
            else:
                self.labels = ("Longitude (°)", "Latitude (°)")
        elif self._in_km:
            self.x = units.convert(np.array(self.x), "km")
            self.y = units.convert(np.array(self.y), "km")
            self.labels = ("x (km)", "y (km)")
        else:
            self.labels = (f"x ({units})", f"y ({units})")

    @classmethod
    def of(cls, axes: Axes) -> "Geography | None":
        """By a grid's own coordinates before any others; None if the points have no positions."""
        pairs = []
        for names in HORIZONTAL_PAIRS:
            y, x = map(axes.find, names)
            if y and x and np.isfinite(_numbers(y)).any() and np.isfinite(_numbers(x)).any():
                pairs.append((y, x))
        if not pairs:
            return None
        y, x = min(pairs, key=lambda pair: len(pair[0].dims))
        return cls(axes, y, x)

    @property
    def aspect(self) -> float:
        """The map's height over its width."""
        height = _extent(self.y) * self._stretch
        width = _extent(self.x)
        return float(np.clip(height / width, 0.3, 1.6)) if height > 0 and width > 0 else 0.8

    def draw(self, panel: Any, values: np.ndarray, scale: ScalarMappable, size: float = 1.0) -> None:
        """`size` is the panel's share of a figure's width."""
        mesh = self._mesh(values)
        if mesh:
            panel.pcolormesh(*mesh, shading="nearest", rasterized=True, cmap=scale.cmap, norm=scale.norm)
            panel.grid(False)
        else:
            self._draw_dots(panel, values, scale, size)
        shares_axes = len(panel.get_shared_x_axes().get_siblings(panel)) > 1
        panel.set_aspect(self._stretch, adjustable="box" if mesh or shares_axes else "datalim")
        panel.set(xlabel=self.labels[0], ylabel=self.labels[1])
        coast = self._coast()
        if coast.size:
            panel.autoscale_view()
            panel.add_artist(Line2D(*coast, color=INK, linewidth=0.6, gid="coast", in_layout=False))

    @property
    def _longer_side(self) -> float:
        return max(_extent(self.x), _extent(self.y))

    def _draw_dots(self, panel: Any, values: np.ndarray, scale: ScalarMappable, size: float) -> None:
        area = np.clip(18_000 * size**2 / values.size, 3 * size, 170 * size)
        is_large = area > 5
        panel.scatter(
            self.x.ravel(),
            self.y.ravel(),
            area,
            values,
            cmap=scale.cmap,
            norm=scale.norm,
            zorder=3 if is_large else 1,
            edgecolors=INK,
            linewidths=0.3 if is_large else 0.0,
            rasterized=values.size > 2000,
            plotnonfinite=True,
        )
        if self._on_sphere:  # one site, or a row of them, still needs a map around it
            middle = np.nanmean([self.x.ravel(), self.y.ravel()], axis=1)
            margin = self._longer_side / 5 or 1
            panel.update_datalim([middle - margin, middle + margin])
        panel.margins(0.15 if values.size <= _FEW_SITES else 0.03)

    def _mesh(self, values: np.ndarray) -> tuple[np.ndarray, ...] | None:
        """The x, y and values for `pcolormesh`; None if the points are no grid that it can draw."""
        if len(self._shape) != 2 or min(self._shape) < 2 or not np.isfinite(self.x + self.y).all():
            return None
        field = values.reshape(self._shape)
        dims = [*self._y_dims, *self._x_dims]
        if sorted(dims) == [0, 1]:  # each coordinate has a dimension of its own
            x = self.x.transpose(dims)[0]
            y = self.y.transpose(dims)[:, 0]
            across = np.argsort(x)
            up = np.argsort(y)
            return x[across], y[up], field.transpose(dims)[up][:, across]
        if _is_monotonic(self.y, axis=0) and _is_monotonic(self.x, axis=1):
            return self.x, self.y, field
        return None

    def _coast(self) -> np.ndarray:
        """The coastlines near the map, as (x and y, vertex). A projection that the file does not state has none."""
        system = projection_of(self._coord)
        is_plain = self._coord.name() == "longitude"
        can_project = system and (self._on_sphere or self._in_km)
        if not (is_plain or can_project):
            return np.empty((2, 0))
        extent = self._longer_side
        x, y = coastlines(extent / _KILOMETRES_IN_A_DEGREE if self._in_km else extent)
        if x.size and not is_plain:
            earth = (system.ellipsoid or GeogCS(RADIUS)).as_cartopy_crs()
            projected = system.as_cartopy_crs().transform_points(earth, x, y)
            x, y = projected[:, :2].T / (1000 if self._in_km else 1)
        middle_x = (np.nanmin(self.x) + np.nanmax(self.x)) / 2
        middle_y = (np.nanmin(self.y) + np.nanmax(self.y)) / 2
        with np.errstate(invalid="ignore"):
            if self._on_sphere:
                x = (x - middle_x + 180) % 360 + middle_x - 180
            is_near = np.maximum(np.abs(x - middle_x), np.abs(y - middle_y)) < 1.5 * extent
            crosses_seam = np.abs(np.diff(x, prepend=np.nan)) > extent / 2
        is_drawn = is_near & ~crosses_seam
        # One NaN is kept after each drawn stretch, to break the line there.
        return np.where(is_drawn, [x, y], np.nan)[:, is_drawn | np.roll(is_drawn, 1)]


def _is_monotonic(values: np.ndarray, axis: int) -> bool:
    steps = np.diff(values, axis=axis)
    return bool((steps > 0).all() or (steps < 0).all())


def _numbers(placed: Placed) -> np.ndarray:
    return np.ma.filled(placed.coord.points.astype(float), np.nan)


def _extent(values: np.ndarray) -> float:
    return float(np.nanmax(values) - np.nanmin(values))
