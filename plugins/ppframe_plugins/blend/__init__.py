"""Combining the forecasts of several chains: those that the user lists, or those that suit the data."""

import ppframe
from ppframe_plugins.blend.auto import Auto
from ppframe_plugins.blend.blending import Blend


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Blend]]:
    return [Auto, Blend]


@ppframe.hookimpl
def ppframe_default_calibrator() -> str:
    return Auto.name
