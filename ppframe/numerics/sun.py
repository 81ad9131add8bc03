"""The height of the sun, and the position that a record of light and dark points to."""

import numpy as np

_DAY = 86_400
#: The latitudes that are tried, in degrees.
_LATITUDES = np.arange(-70.0, 71.0, 2.0)
#: The heights at which it may get light. A mean over some hours is lit while the sun is still down at its middle.
_DAWNS = (-0.4, -0.3, -0.2, -0.15, -0.1, -0.05, 0.0, 0.05, 0.1)


def sun_height(valid: np.ndarray, year: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The sine of the sun's elevation, to about a degree. The arguments are as in a `Context`, and broadcast."""
    season = 2 * np.pi * (year % 1)
    declination = _declination(season)
    hour_angle = _hour_angle_at_greenwich(valid, season) + np.radians(longitude)
    latitude = np.radians(latitude)
    daily_mean = np.sin(latitude) * np.sin(declination)
    amplitude = np.cos(latitude) * np.cos(declination)
    return daily_mean + amplitude * np.cos(hour_angle)


def position_from_daylight(valid: np.ndarray, year: np.ndarray, is_lit: np.ndarray, is_dark: np.ndarray) -> np.ndarray:
    """The latitude and longitude, as (2, site), whose sun best parts the lit times from the dark, each (time, site).

    The middle of the lit hours gives the longitude, and the change in the day's length gives the latitude. A clock
    that is not UTC only moves the longitude.
    """
    hour_angle = _hour_angle_at_greenwich(valid, 2 * np.pi * (year % 1))
    towards_noon = np.exp(1j * hour_angle) @ is_lit
    longitude = -np.degrees(np.angle(towards_noon))

    fewest_mistakes = np.full(len(longitude), np.inf)
    latitude = np.zeros(len(longitude))
    for candidate in _LATITUDES:
        height = sun_height(valid[:, None], year[:, None], candidate, longitude)
        for dawn in _DAWNS:
            mistakes = np.where(height > dawn, is_dark, is_lit).sum(axis=0)
            latitude[mistakes < fewest_mistakes] = candidate
            fewest_mistakes = np.minimum(fewest_mistakes, mistakes)
    return np.where(is_lit.any(axis=0), [latitude, longitude], np.nan)


def _declination(season: np.ndarray) -> np.ndarray:
    """In radians, by the first terms of its Fourier series in the time of year."""
    annual = -0.399912 * np.cos(season) + 0.070257 * np.sin(season)
    half_yearly = -0.006758 * np.cos(2 * season) + 0.000907 * np.sin(2 * season)
    return 0.006918 + annual + half_yearly


def _hour_angle_at_greenwich(valid: np.ndarray, season: np.ndarray) -> np.ndarray:
    """In radians from the true noon, which the equation of time moves from 12 UTC."""
    annual = 0.001868 * np.cos(season) - 0.032077 * np.sin(season)
    half_yearly = -0.014615 * np.cos(2 * season) - 0.040849 * np.sin(2 * season)
    return 2 * np.pi * (valid % _DAY / _DAY - 0.5) + annual + half_yearly
