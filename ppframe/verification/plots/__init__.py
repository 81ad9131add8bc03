"""The report's figures. Each function returns a Matplotlib figure, which a notebook shows and `savefig` saves."""

from ppframe.verification.plots.calibration import histograms, reliability_diagrams, roc
from ppframe.verification.plots.example import trajectory
from ppframe.verification.plots.maps import skill_map
from ppframe.verification.plots.series import scores

__all__ = ["histograms", "reliability_diagrams", "roc", "scores", "skill_map", "trajectory"]
