"""Combining the forecasts of several chains, and following the errors of what was issued."""

import ppframe
from ppframe_plugins.blend.auto import Auto
from ppframe_plugins.blend.blending import Blend, Follow


@ppframe.hookimpl
def ppframe_plugins() -> list[type[ppframe.Calibrator]]:
    return [Auto, Blend, Follow]


@ppframe.hookimpl
def ppframe_default_calibrator() -> str:
    return Auto.name
