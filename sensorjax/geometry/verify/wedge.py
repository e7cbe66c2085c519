"""The check of a field of view, by compass bearings."""

import math

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.geometry.pairs import PairMask, PairsToCheck

_TOLERANCE_IN_DEGREES = math.degrees(1e-9)


def in_view(pairs: PairsToCheck, azimuth: np.ndarray, fov: np.ndarray) -> PairMask:
    """Whether each target is in its site's wedge. The angles are scalars, or one for each site."""
    if azimuth.ndim:
        azimuth = azimuth[pairs.site]
    if fov.ndim:
        fov = fov[pairs.site]
    at_the_site = (pairs.site_points[:, :2] == pairs.target_points[:, :2]).all(1)
    return at_the_site | within_angle(_bearings(pairs), azimuth, fov)


def within_angle(
    bearing: Float[np.ndarray, " bearings"],
    azimuth: np.ndarray,
    fov: np.ndarray,
    slack: np.ndarray | float = 0,
) -> Bool[np.ndarray, " bearings"]:
    """Whether each bearing is in a wedge, or within `slack` of it. All are in degrees."""
    off_axis = np.abs((bearing - azimuth + 180) % 360 - 180)
    return off_axis <= fov / 2 + _TOLERANCE_IN_DEGREES + slack


def _bearings(pairs: PairsToCheck) -> Float[np.ndarray, " pairs"]:
    """The direction of each target from its site, in degrees clockwise from north."""
    sites = pairs.site_points[:, :2]
    targets = pairs.target_points[:, :2]
    if not pairs.space.geographic:
        east, north = (targets - sites).T
        return np.degrees(np.arctan2(east, north))

    import pyproj  # it is slow to load

    sphere = pyproj.Geod(a=1e6, f=0)  # its size changes no bearing
    bearings, _, _ = sphere.inv(*sites.T.tolist(), *targets.T.tolist())
    return np.array(bearings)
