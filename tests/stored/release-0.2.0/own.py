"""A sweep of a user's own code, which reads objects of sensorjax from outside its functions."""

import jax
import numpy as np

import sensorjax as sj

POINTS = np.indices((4, 3)).reshape(2, -1).T
TYPES = [sj.Sensor(radius=1), sj.Sensor(radius=2, cost=3, name="far")]
BASE = sj.Field(sites=POINTS, targets=POINTS, sensors=TYPES, walls=[[[1.5, 0], [1.5, 1]]])
WHOLE = sj.MinCost(BASE, separation=0.5)


def scattered(key):
    targets = jax.random.uniform(key, (6, 2), "float32") * 2
    return sj.MinCost(sj.Field(sites=BASE.sites, targets=targets, sensors=TYPES))


def small_everywhere(problem, key):
    return np.tile([1, 0], (WHOLE.field.n_sites, 1))


def spec():
    methods = [sj.Greedy(), sj.Rounding(samples=8), small_everywhere]
    return sj.sweep.Spec(generator=scattered, methods=methods, trials=3)
