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

_FEW_SITES, _KILOMETRES_IN_A_DEGREE = 25, 111.2


class Geography:
    """Where the points lie along x and y: in degrees, or in kilometres on a projection."""

    def __init__(self, axes: Axes, y: Placed, x: Placed) -> None:
        self._shape, self._dims, self._coord = axes.shape, (y.dims, x.dims), x.coord
        self.y, self.x = (spread(_numbers(each), each.dims, axes.shape) for each in (y, x))
        self._on_sphere, units = x.coord.name().endswith("longitude"), x.coord.units
        self._in_km = not self._on_sphere and units.is_convertible("km")
        if self._on_sphere:
            # Whichever of 0 to 360 and −180 to 180 keeps the region in one piece.
            self.x = min((self.x + 180) % 360 - 180, self.x % 360, key=lambda each: round(_extent(each), 3))
            rotated = "Rotated " * x.coord.name().startswith("grid")
            self.labels = tuple(f"{rotated}{name} (°)".capitalize() for name in ("longitude", "latitude"))
        else:
            self.x, self.y = (units.convert(np.array(each), "km") if self._in_km else each for each in (self.x, self.y))
            self.labels = tuple(f"{name} ({'km' if self._in_km else units})" for name in "xy")
        self._stretch = 1 / max(np.cos(np.radians(np.nanmean(self.y))), 0.2) if self._on_sphere else 1.0

    @classmethod
    def of(cls, axes: Axes) -> "Geography | None":
        """By a grid's own coordinates before any others; None if the points have no positions."""
        pairs = [(y, x) for y, x in (map(axes.find, names) for names in HORIZONTAL_PAIRS) if y and x]
        pairs = [(y, x) for y, x in pairs if all(np.isfinite(_numbers(each)).any() for each in (y, x))]
        return cls(axes, *min(pairs, key=lambda pair: len(pair[0].dims))) if pairs else None

    @property
    def aspect(self) -> float:
        """The map's height over its width."""
        height, width = _extent(self.y) * self._stretch, _extent(self.x)
        return float(np.clip(height / width, 0.3, 1.6)) if height > 0 < width else 0.8

    def draw(self, panel: Any, values: np.ndarray, scale: ScalarMappable, size: float = 1.0) -> None:
        """`size` is the panel's share of a figure's width."""
        colouring = {"cmap": scale.cmap, "norm": scale.norm}
        if mesh := self._mesh(values):
            panel.pcolormesh(*mesh, shading="nearest", rasterized=True, **colouring)
            panel.grid(False)
        else:
            area = np.clip(18_000 * size**2 / values.size, 3 * size, 170 * size)
            edges = {
                "edgecolors": INK,
                "linewidths": 0.3 * (area > 5),
                "rasterized": values.size > 2000,
                "plotnonfinite": True,
            }
            panel.scatter(
                self.x.ravel(), self.y.ravel(), area, values, zorder=3 if area > 5 else 1, **edges, **colouring
            )
            if self._on_sphere:  # one site, or a row of them, still needs a map around it
                middle, reach = (
                    np.nanmean([self.x.ravel(), self.y.ravel()], axis=1),
                    max(_extent(self.x), _extent(self.y)) / 5 or 1,
                )
                panel.update_datalim([middle - reach, middle + reach])
            panel.margins(0.15 if values.size <= _FEW_SITES else 0.03)
        panel.set_aspect(
            self._stretch, adjustable="box" if mesh or panel.get_shared_x_axes().get_siblings(panel)[1:] else "datalim"
        )
        panel.set(xlabel=self.labels[0], ylabel=self.labels[1])
        if (coast := self._coast()).size:
            panel.autoscale_view()
            panel.add_artist(Line2D(*coast, color=INK, linewidth=0.6, gid="coast", in_layout=False))

    def _mesh(self, values: np.ndarray) -> tuple[np.ndarray, ...] | None:
        if len(self._shape) != 2 or min(self._shape) < 2 or not np.isfinite(self.x + self.y).all():
            return None
        if sorted([*self._dims[0], *self._dims[1]]) == [0, 1]:
            x, y, field = (
                each.transpose(*self._dims[0], *self._dims[1]) for each in (self.x, self.y, values.reshape(self._shape))
            )
            across, up = np.argsort(x[0]), np.argsort(y[:, 0])
            return x[0, across], y[up, 0], field[up][:, across]
        is_smooth = all(
            (np.diff(each, axis=axis) > 0).all() or (np.diff(each, axis=axis) < 0).all()
            for axis, each in enumerate((self.y, self.x))
        )
        return (self.x, self.y, values.reshape(self._shape)) if is_smooth else None

    def _coast(self) -> np.ndarray:
        """Those near the map, as (x and y, vertex). A projection that the file does not state has none."""
        system, extent = projection_of(self._coord), max(_extent(self.x), _extent(self.y))
        is_plain = self._coord.name() == "longitude"
        if not (is_plain or (system and (self._on_sphere or self._in_km))):
            return np.empty((2, 0))
        x, y = coastlines(extent / _KILOMETRES_IN_A_DEGREE if self._in_km else extent)
        if x.size and not is_plain:
            earth = (system.ellipsoid or GeogCS(RADIUS)).as_cartopy_crs()
            x, y = system.as_cartopy_crs().transform_points(earth, x, y)[:, :2].T / (1000 if self._in_km else 1)
        middle = [(np.nanmin(each) + np.nanmax(each)) / 2 for each in (self.x, self.y)]
        with np.errstate(invalid="ignore"):
            x = (x - middle[0] + 180) % 360 + middle[0] - 180 if self._on_sphere else x
            is_near = np.maximum(np.abs(x - middle[0]), np.abs(y - middle[1])) < 1.5 * extent
            is_near &= ~(np.abs(np.diff(x, prepend=np.nan)) > extent / 2)  # a line must not leap across the seam
        return np.where(is_near, [x, y], np.nan)[:, is_near | np.roll(is_near, 1)]


def _numbers(placed: Placed) -> np.ndarray:
    return np.ma.filled(placed.coord.points.astype(float), np.nan)


def _extent(values: np.ndarray) -> float:
    return float(np.nanmax(values) - np.nanmin(values))
