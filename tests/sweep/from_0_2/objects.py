"""A sweep that is given objects of sensorjax, and whose code reads others."""

import functools

import numpy as np

import sensorjax as sj

POINTS = np.indices((3, 2)).reshape(2, -1).T
NEAR = sj.Field(sites=POINTS, targets=POINTS, radius=1)
FAR = sj.Field(sites=POINTS, targets=POINTS, radius=2, walls=[[[1.5, 0], [1.5, 0.5]]])
BOTH = (NEAR, FAR)
TEMPLATE = sj.MaxCoverage(NEAR, budget=2)
SENSOR = sj.Sensor(radius=3)
GREEDY = sj.Greedy(prune=True)


class Mine(sj.MaxCoverage):
    pass


def posed(key, base, template):
    return Mine(base, budget=template.budget)


def first_sites(problem, key):
    return np.arange(len(BOTH))


def by_greedy(problem, key):
    return sj.solve(problem, GREEDY).selected & (SENSOR.radius > 0)


def given(problem, key, like):
    return [like.n_sites - 1]


def spec():
    functions = [first_sites, by_greedy, functools.partial(given, like=NEAR)]
    return sj.sweep.Spec(
        generator=posed,
        field={"template": TEMPLATE},
        vary={"base": [NEAR, FAR]},
        methods=[{"name": function, "host": True} for function in functions],
        trials=1,
    )
