"""A metric and a filter as a user writes them: outside the package, with one method each."""

import jax.numpy as jnp

import sensorjax as sj


class CityBlock(sj.Metric):
    def between(self, sites, points):
        return jnp.abs(sites - points).sum(-1)


class Eastward(sj.Filter):
    def keeps(self, sites, points):
        return points[..., 0] >= sites[..., 0]


class Stretched(sj.Metric):
    """A metric with a setting, which also says how far a pair in range can be."""

    stretch: float = 1.0

    def between(self, sites, points):
        return self.stretch * jnp.abs(sites - points).sum(-1)

    def farthest(self, radius):
        return radius / self.stretch
