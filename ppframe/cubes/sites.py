"""Joining lists of sites."""

from collections.abc import Sequence

import numpy as np
from iris.coords import AuxCoord

from ppframe.cubes.axes import Axes, Placed
from ppframe.cubes.points import Points, site_index


def site_labels(points: Points) -> np.ndarray | None:
    sites = points.sites()
    return sites.labels if sites and len(points.axes.shape) <= 1 and len(sites.labels) == len(points) else None


def union_of(parts: Sequence[Points]) -> Points:
    """Every site of any part; or the first, if that is a grid."""
    first = parts[0]
    if site_labels(first) is None:
        return first
    labels = np.concatenate([np.asarray(site_labels(part)) for part in parts])
    keep = np.sort(np.unique(labels, return_index=True)[1])
    if len(keep) == len(first):
        return first
    coords = [site_index(len(keep))]
    for coord, _, is_dimension in first.axes.coords:
        found = [placed for part in parts if (placed := part.axes.find(coord.name()))]
        if len(found) == len(parts) and not is_dimension and coord.name() != "spot_index":
            points = np.concatenate(
                [np.resize(p.coord.points, len(part)) for p, part in zip(found, parts, strict=True)]
            )
            coords.append(Placed(AuxCoord.from_coord(coord).copy(points[keep]), (0,)))
    return Points(Axes((len(keep),), tuple(coords)))
