"""What to change when there is no valid answer, as flags that can be pasted back."""

import dataclasses
import math
import re
from typing import TypeVar

import numpy as np

import sensorjax as sj
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.task import FieldProblem
from sensorjax.core.solution import Solution
from sensorjax.core.text import rounded_up
from sensorjax.io.columns.units import Unit
from sensorjax.io.frames.strays import on_sphere
from sensorjax.placement.problem import PlacementProblem

S = TypeVar("S", bound=Solution)

_RADIUS = re.compile(r"Sensors of radius (\S+)(?: \w+)? would reach (.*)\.")
_FLAGS = {
    "ower the separation": "ower --separation",
    "aise the limits": "aise --site-limit or the types' limits",
    "maximise coverage instead": "run maxcover instead",
    "the exact method can": "--method exact can",
    "allow more time": "raise --time-limit",
    "aise the budget": "aise --budget",
    "give undetected a": "give --undetected a",
    "llow more sensors in the zones": "llow more with --zone-limit or --max-sensors",
    "Let sensors talk further": "Raise --radio-range",
    "let sensors talk further": "raise --radio-range",
    "Let sites serve more": "Raise --serves",
    "let sites serve more": "raise --serves",
    "forbid fewer": "list fewer in --forbidden",
}
_PARTIAL = "To cover only what can be reached, use --share reachable"


def suffix(unit: Unit | None) -> str:
    return "" if unit is None else f" {unit.name}"


def in_unit(solution: S, unit: Unit | None) -> S:
    """The solution, with the files' unit for the lengths in its summary."""
    notes = getattr(solution, "notes", None)
    if notes is None or not hasattr(notes, "unit"):
        return solution
    return dataclasses.replace(solution, notes=dataclasses.replace(notes, unit=suffix(unit)))


def with_flags(text: str, problem: FieldProblem, inputs: Inputs) -> str:
    """A summary names a few targets, and a radius for those. The user needs one for them all."""
    for words, flag in _FLAGS.items():
        text = text.replace(words, flag)
    if match := _RADIUS.search(text):
        radius = float(match[1])
        whom = match[2].replace("those named", "them all")
        if problem.field.target_set.is_listed:
            radius = _least_radius(problem)
        if math.isfinite(radius):
            shown = rounded_up(radius)
            unit = suffix(inputs.radius_unit)
            line = f"Sensors of radius {shown}{unit} would reach {whom}"
            typed = any(sensor.name for sensor in problem.field.sensors)
            line += "." if typed else f": use --radius {shown}{unit.strip()}"
        else:
            line = "No radius reaches them all: add sites that see them, or lower -q."
        text = text.replace(match[0], line)
    if isinstance(problem, sj.MinCost) and not problem.reaches_all:
        # A network with no fixed part could start anywhere, so no target is out of its reach.
        anchored = problem.base is not None or problem.existing is not None
        if "Too few sites" in text or (anchored and "joins the sites in range" in text):
            text += f"\n{_PARTIAL}"
    return text


def _least_radius(problem: FieldProblem) -> float:
    """The least at which every target has as many sensors in range as it needs."""
    field = problem.field
    if isinstance(problem, sj.MaxLifetime):
        room = np.broadcast_to(np.asarray(problem.battery) > 0, field.n_sites).astype(int)
        wanted = True if problem.share is None else np.asarray(problem.share) > 0
        q = np.asarray(problem.q).max(1) * wanted
    elif not isinstance(problem, PlacementProblem):
        return math.inf
    else:
        room = _room(problem)
        q = np.asarray(problem.q).max(1)
    sites = np.arange(field.n_sites).repeat(room.clip(max=q.max()))  # one entry for each sensor
    if q.max() > len(sites):
        return math.inf
    targets = np.flatnonzero(q)
    if field.sites is not None and field.targets is not None:  # only the farthest is measured
        targets = targets[[_farthest(field, sites, targets, q[targets])]]
    rows = (np.asarray(field.distances_to(int(t)))[sites] for t in targets)
    return max(
        float(np.partition(row, n - 1)[n - 1]) for row, n in zip(rows, q[targets], strict=True)
    )


def _room(problem: PlacementProblem) -> np.ndarray:
    """How many sensors each site can hold, existing ones included."""
    shape = (problem.field.n_sites, len(problem.field.sensors))
    existing = np.zeros(shape, int) if problem.existing is None else np.asarray(problem.existing)
    room = np.full(shape, 1 if problem.site_limit is None else problem.most_q)
    if problem.capacity is not None:
        room = np.minimum(np.broadcast_to(problem.capacity, shape), problem.most_q)
    if problem.forbidden is not None:
        room = np.where(problem.forbidden, 0, room)
    most = 1 if problem.capacity is None and problem.site_limit is None else problem.site_limit
    room = room.sum(1) if most is None else np.minimum(room.sum(1), most)
    return np.maximum(room, existing.sum(1)).astype(int)


def _farthest(field: sj.Field, sites: np.ndarray, targets: np.ndarray, q: np.ndarray) -> int:
    """The position among `targets` of the one whose `q`-th nearest site is farthest."""
    from scipy.spatial import KDTree

    ours = np.asarray(field.sites)[sites]
    theirs = np.asarray(field.targets)[targets]
    if field.geographic:  # chords rank as arcs do
        ours = on_sphere(ours)
        theirs = on_sphere(theirs)
    tree = KDTree(ours)
    distance = np.zeros(len(targets))
    for n in np.unique(q):
        distance[q == n] = np.reshape(tree.query(theirs[q == n], n)[0], (-1, n))[:, -1]
    return int(distance.argmax())
