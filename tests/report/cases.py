"""A small problem of each kind, with phrases that its page must have."""

import shapely

import sensorjax as sj

SITES = [[0, 0], [10, 0], [20, 0]]
TARGETS = [[1, 0], [9, 0], [11, 0], [24, 0]]


def field(**options):
    return sj.Field(sites=SITES, targets=TARGETS, **{"radius": 5} | options)


CASES = {
    "cover": (
        lambda: sj.MinCost(field(cost=[1, 2, 4]), existing=[0], separation=3),
        [
            "2 new and 1 existing sensor cover all 4 targets",
            "at the least cost",
            "at least 3 apart",
        ],
    ),
    "share": (
        lambda: sj.MinCost(field(weights=[1, 3, 3, 1]), share=0.7),
        ["1 sensor covers 75% of the weight", "Cover 70% of the weight with the fewest"],
    ),
    "serves": (
        lambda: sj.MaxCoverage(field(), budget=1, serves=1),
        ["1 sensor serves 25% of the targets", "of a budget of 1"],
    ),
    "radius": (
        lambda: sj.MinRadius(field(radius=None), budget=1),
        ["1 sensor covers all 4 targets within 14"],
    ),
    "impact": (
        lambda: sj.MinImpact(field(radius=None), budget=1),
        ["With 1 sensor, the mean distance is 6.25"],
    ),
    "infeasible": (
        lambda: sj.MinCost(field(radius=2)),
        ["No plan can meet the rules", "75%", "Out of reach (1)", "radius 4 would reach"],
    ),
    "lifetime": (lambda: sj.MaxLifetime(field(radius=30), battery=2), ["a lifetime of 6"]),
    "no lifetime": (lambda: sj.MaxLifetime(field(radius=2)), ["No timetable can meet the rules"]),
    "breach of a region": (
        lambda: sj.MinBreach(
            sj.Field(sites=SITES[:2], targets=shapely.box(0, -5, 10, 5), radius=5), bandwidth=1
        ),
        [
            "the average slot misses 60.7% of the area",
            "Unseen in this slot",
        ],  # each sees π / 8 of it
    ),
    "nothing": (
        lambda: sj.MinCost(sj.Field(sites=[], targets=[], radius=1)),
        ["0 sensors", "Optimal"],
    ),
}
