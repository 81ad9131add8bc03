"""Which points are near which."""

from dataclasses import dataclass

import numpy as np

from ppframe.cubes.grids import around_the_globe
from ppframe.cubes.points import Points
from ppframe.errors import InputError


@dataclass(frozen=True, eq=False)
class Places:
    """The geometry of some points, in the order that they have along an axis of points.

    Examples
    --------
    >>> import ppframe
    >>> class Telling(type(ppframe.create("bias-correction"))):
    ...     def prepare(self, coefficients, places):
    ...         print(places.grid, places.as_mapped().tolist())
    >>> forecast, truth = ppframe.samples.ensemble(points=(2, 3))
    >>> calibrated = Telling().apply(forecast, Telling().fit(forecast, truth))
    (2, 3) [[0, 1, 2], [3, 4, 5]]
    """

    points: Points

    @property
    def grid(self) -> tuple[int, int] | None:
        """Rows and columns, if they are the cells of a grid."""
        shape = self.points.axes.shape
        if len(shape) > 2 or (len(shape) == 2 and self.points.identifiers):
            raise InputError(f"neighbours can be found only among sites or on a plain grid, not on {self.points}")
        return (shape[0], shape[1]) if len(shape) == 2 else None

    def nearest(self, count: int) -> np.ndarray:
        """Find each site's nearest neighbours.

        Parameters
        ----------
        count
            How many, counting the site itself.

        Returns
        -------
        For each site, itself and then the nearest others, as (site, neighbour); -1 where there are no more.
        """
        from scipy.spatial import KDTree

        size = len(self.points)
        result = np.full((size, min(count, size)), -1)
        result[:, 0] = np.arange(size)
        if result.shape[1] == 1:
            return result
        latitude, longitude = np.radians(self.points.position)  # a site with no position has no neighbours
        x = np.cos(latitude) * np.cos(longitude)
        y = np.cos(latitude) * np.sin(longitude)
        vectors = np.stack([x, y, np.sin(latitude)], 1)
        # In an order of their own, so that sites at equal distances do not depend on the order of the input.
        placed = np.argsort(self.points.keys)
        placed = placed[np.isfinite(vectors[placed, 0])]
        if len(placed) > 1:
            tree = KDTree(vectors[placed])
            _, neighbours = tree.query(vectors[placed], min(count, len(placed)))
            found = placed[neighbours]
            # Another site at the same position may have come before the site itself.
            others_last = np.argsort(found != placed[:, None], axis=1, kind="stable")
            result[placed, 1 : found.shape[1]] = np.take_along_axis(found, others_last, axis=1)[:, 1:]
        return result

    def around(self, points: np.ndarray, padding: int) -> np.ndarray:
        """The square of cells around each of some points, or as many of the nearest sites; -1 beyond the edge."""
        grid = self.grid
        if not grid:
            return self.nearest((2 * padding + 1) ** 2)[points]
        _, width = grid
        steps = np.arange(-padding, padding + 1)
        rows = self._along(0, points // width, steps)[:, :, None]
        columns = self._along(1, points % width, steps)[:, None]
        is_inside = (rows >= 0) & (columns >= 0)
        cells = np.where(is_inside, rows * width + columns, -1)
        return cells.reshape(len(points), -1)

    def as_mapped(self) -> np.ndarray:
        """The cells of a grid as they lie on a map, as (row, column)."""
        rows = self._order(0)
        columns = self._order(1)
        return rows[:, None] * len(columns) + columns

    def _along(self, dim: int, starts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The rows or columns that lie `steps` away from each start; -1 beyond the edge."""
        order = self._order(dim)
        reached = np.argsort(order)[starts, None] + steps
        return np.where((reached >= 0) & (reached < len(order)), order[reached % len(order)], -1)

    def _order(self, dim: int) -> np.ndarray:
        """The rows or columns in their order on a map. Longitudes such as 0 to 40 and then 348 to 359 meet at 0."""
        size = self.points.axes.shape[dim]
        longitude = self.points.axes.find("longitude")
        if longitude and longitude.dims == (dim,):
            _, columns, is_closed = around_the_globe(longitude.coord.points)
            if len(columns) == size and not is_closed:
                return columns
        return np.arange(size)
