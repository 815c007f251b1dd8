"""Synthetic hourly shapes of load, wind, sun and inflow. Their parameters are model-authored.

Each function returns an array by hour and site. Sites have ``x`` and ``y`` in degrees, and hours
are Central European Time.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.special import expit, log_ndtr

_EARTH_RADIUS = 6371.0  # km
_CLOCK_MERIDIAN = 15.0
_COLDEST_DAY = 15
# Hour of the day, and load as a share of the day's highest.
_DAY = {0: 0.78, 3: 0.73, 5: 0.77, 8: 0.97, 11: 1.0, 15: 0.95, 18: 0.99, 21: 0.89}
# Day of the year, and inflow.
_INFLOW = {15: 0.3, 90: 0.25, 115: 0.6, 155: 2.9, 200: 1.5, 240: 1.0, 285: 1.0, 330: 0.5}
_WEEK = np.array([0.99, 1.0, 1.0, 1.0, 0.98, 0.89, 0.84])


def usual_load(hours: pd.DatetimeIndex, sites: pd.DataFrame) -> np.ndarray:
    """Return load in usual weather, 1 at its winter peak. Seasons are stronger in the north."""
    swing = np.interp(sites["y"], [52.0, 60.0], [0.09, 0.24])
    season = (1 + np.outer(_winter(hours), swing)) / (1 + swing)
    day = np.interp(hours.hour, list(_DAY), list(_DAY.values()), period=24)
    return season * (day * _WEEK[hours.dayofweek])[:, None]


def load(hours: pd.DatetimeIndex, sites: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Return `usual_load` with cold and mild spells of a few days, never above its peak."""
    spells = _field(len(hours), sites, rng, reach=1500.0, memory=72.0)
    return np.minimum(usual_load(hours, sites) * (1 + 0.025 * spells), 1.0)


def wind(hours: pd.DatetimeIndex, sites: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Return wind availability: Rayleigh speeds, higher in winter, through a power curve."""
    weather = _field(len(hours), sites, rng, reach=600.0, memory=30.0)
    scale = 6.4 * (1 + 0.15 * _winter(hours))  # m/s
    speed = scale[:, None] * np.sqrt(-log_ndtr(-weather))
    rising = np.clip((speed - 2.5) / (13.5 - 2.5), 0, 1)
    return 0.92 * rising**2 * (3 - 2 * rising)


def solar(hours: pd.DatetimeIndex, sites: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Return solar availability: the sun's height in the middle of the hour, dimmed by clouds."""
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (hours.dayofyear.to_numpy() + 10) / 365)
    clock = 15.0 * (hours.hour.to_numpy() + 0.5 - 12)
    angle = np.radians(clock[:, None] + sites["x"].to_numpy() - _CLOCK_MERIDIAN)
    latitude = np.radians(sites["y"].to_numpy())
    height = np.outer(np.sin(declination), np.sin(latitude))
    height += np.outer(np.cos(declination), np.cos(latitude)) * np.cos(angle)
    clouds = _field(len(hours), sites, rng, reach=400.0, memory=18.0)
    clearness = 0.15 + 0.85 * expit(1.5 * clouds - 0.5 * _winter(hours)[:, None])
    return 0.85 * height.clip(min=0) * clearness


def usual_inflow(hours: pd.DatetimeIndex) -> np.ndarray:
    """Return inflow with a yearly mean of 1: little in winter, the snowmelt, and autumn rain."""
    year = np.interp(np.arange(365), list(_INFLOW), list(_INFLOW.values()), period=365)
    return np.interp(
        hours.dayofyear + hours.hour / 24, np.arange(365), year / year.mean(), period=365
    )


def inflow(hours: pd.DatetimeIndex, sites: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Return `usual_inflow` with wet and dry spells of about a week."""
    spells, spread = _field(len(hours), sites, rng, reach=500.0, memory=150.0), 0.3
    return usual_inflow(hours)[:, None] * np.exp(spread * spells - spread**2 / 2)


def _winter(hours: pd.DatetimeIndex) -> np.ndarray:
    """Return 1 in the depth of winter and −1 in high summer."""
    day = hours.dayofyear.to_numpy() + hours.hour.to_numpy() / 24
    return np.cos(2 * np.pi * (day - _COLDEST_DAY) / 365.25)


def _field(
    count: int, sites: pd.DataFrame, rng: np.random.Generator, reach: float, memory: float
) -> np.ndarray:
    """Return standard normals whose correlation falls to 1/e in `reach` km or `memory` hours."""
    places, at = np.unique(np.radians(sites[["x", "y"]].to_numpy()), axis=0, return_inverse=True)
    east, north = places.T
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    correlation = np.exp(-_EARTH_RADIUS * cdist(points, points) / reach)
    mixing = np.linalg.cholesky(correlation + 1e-9 * np.eye(len(places)))
    shocks = rng.standard_normal((count, len(places))) @ mixing.T
    kept = np.exp(-1 / memory)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1.0], [1.0, -kept], shocks, axis=0)[:, at.ravel()]
