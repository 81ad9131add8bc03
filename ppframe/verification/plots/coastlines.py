"""Coastlines that need no network."""

import functools
from pathlib import Path

import cartopy
import contourpy
import numpy as np
from cartopy.io.shapereader import Reader
from matplotlib.image import imread
from scipy import ndimage

#: A map that spans fewer degrees than this needs finer lines than each of Natural Earth's scales gives.
_SCALES = {"110m": 60.0, "50m": 8.0, "10m": 0.0}
_LEAST_FOR_TRACED = 6.0


def coastlines(span: float) -> np.ndarray:
    """Longitudes and latitudes as (2, vertex), with NaN between lines, for a map that spans so many degrees.

    They are Natural Earth's if Cartopy has them on disk. If not, they are traced from the picture of the globe that
    comes with it, which has cells of half a degree.
    """
    folders = filter(None, map(cartopy.config.get, ("pre_existing_data_dir", "data_dir")))
    found = {
        scale: path
        for folder in folders
        for scale in _SCALES
        if (path := Path(folder, f"shapefiles/natural_earth/physical/ne_{scale}_coastline.shp")).is_file()
    }
    if suited := [found[scale] for scale in _SCALES if scale in found and span >= _SCALES[scale]]:
        return _read(suited[0])
    if "50m" in found:
        return _read(found["50m"])
    return _traced() if span >= _LEAST_FOR_TRACED else np.empty((2, 0))


@functools.cache
def _read(path: Path) -> np.ndarray:
    shapes = Reader(path).geometries()
    return _joined([np.array(line.coords)[:, :2] for each in shapes for line in getattr(each, "geoms", [each])])


@functools.cache
def _traced() -> np.ndarray:
    path = Path(cartopy.config["repo_data_dir"], "raster/natural_earth/50-natural-earth-1-downsampled.png")
    if not path.is_file():
        return np.empty((2, 0))
    red, _, blue = imread(path)[..., :3].transpose(2, 0, 1)
    sea, (rows, columns) = ndimage.gaussian_filter(np.clip((blue - red) / 0.2, 0, 1), 0.5), red.shape
    east, north = 360 * (np.arange(columns) + 0.5) / columns - 180, 90 - 180 * (np.arange(rows) + 0.5) / rows
    return _joined([line for line in contourpy.contour_generator(east, north, sea).lines(0.55) if len(line) > 8])


def _joined(lines: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([part for line in lines for part in (line, np.full((1, 2), np.nan))]).T
