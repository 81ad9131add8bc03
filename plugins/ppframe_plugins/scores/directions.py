"""Means and errors that go round the circle if the forecast is of a direction, and are the plain ones if not."""

import numpy as np

import ppframe


def error(value: np.ndarray, truth: np.ndarray, circle: float | None) -> np.ndarray:
    """By the shorter way; clockwise is positive."""
    return (value - truth + circle / 2) % circle - circle / 2 if circle else value - truth


def mean(forecast: ppframe.Block) -> np.ndarray:
    """That of directions is the direction of the sum of their unit vectors."""
    if not forecast.circle:
        return forecast.mean()
    per_radian = forecast.circle / (2 * np.pi)
    return per_radian * np.angle(np.nansum(np.exp(1j * forecast.values / per_radian), axis=0))


def unwrapped(forecast: ppframe.Block) -> ppframe.Block:
    """With each member within half a turn of the mean, so that they have an order."""
    if not forecast.circle:
        return forecast
    centre = mean(forecast)
    return forecast.with_members(centre + error(forecast.values, centre, forecast.circle))
