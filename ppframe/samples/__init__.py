"""Made-up data, for trying things out and for tests."""

from ppframe.samples.lorenz import lorenz96
from ppframe.samples.synthetic import ensemble

__all__ = ["ensemble", "lorenz96"]
