"""What `verify` returns."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

from ppframe.verification.summary import Summary

if TYPE_CHECKING:
    from iris.cube import CubeList
    from pandas import DataFrame


class Verification(Summary):
    """Figures by forecast and by name. NAME_low and NAME_high bound the 95% interval of the figure NAME.

    Examples
    --------
    >>> import ppframe
    >>> result = ppframe.verify("crps", *ppframe.samples.ensemble(leads=(24, 48)), by="lead")
    >>> result.figure, round(result.value, 2), result.cases
    ('crps', 1.4, 400)
    >>> result.groups, result.by_group["forecast"]["crps"].round(2).tolist()
    ([24.0, 48.0], [1.38, 1.42])
    """

    def to_frame(self) -> DataFrame:
        """A row for each forecast, group and bin."""
        from ppframe.verification.exports import as_frame

        return as_frame(self)

    def to_cubes(self) -> CubeList:
        """A cube for each figure, with a dimension for the forecasts. By point, they are maps."""
        from ppframe.verification.exports import as_cubes

        return as_cubes(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the figures to a file.

        Parameters
        ----------
        path
            Its ending picks the format: .csv, .json or .nc.
        """
        from ppframe.verification.exports import save

        save(self, path)

    def __repr__(self) -> str:
        from ppframe.verification.terminal import as_text

        return as_text(self)
