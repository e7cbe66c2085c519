"""Whole-number scenes, each on the plane, on a map grid and at three places on the Earth.

Such scenes are full of walls that touch, and of lines of sight that graze them. Moving one changes
none of that, so every frame must give the same status and objective. Ranges are unlimited, because
a square of longitude and latitude is no square on the ground.

Usage: python -m benchmarks.one_geometry [--scenes 1000] [--first-seed 0]
"""

import argparse
import collections
import itertools
import time
import warnings
from typing import NamedTuple

import numpy as np
import shapely

import sensorjax as sj
from benchmarks.common import print_table

_SIDE = 8
_BUDGET = 4
_DIAMOND = np.array([(9, 0), (0, 9), (-9, 0), (0, -9)])
"""The corners of a footprint, about its site."""
_LARGEST_GAP = 1e-3
"""Objectives that are weights may differ by this share of the total. A degree of longitude is
shorter at the poleward side of a scene, which moves up to 1e-4 of a shape's weight."""


class Frame(NamedTuple):
    """Where a scene's origin goes, and how long its unit becomes."""

    origin: tuple[float, float]
    unit: float
    geographic: bool = False

    def points(self, points: np.ndarray) -> np.ndarray:
        return np.array([self.origin]) + self.unit * points

    def shapes(self, shapes: list[shapely.Geometry]) -> list[shapely.Geometry]:
        return [shapely.transform(shape, self.points) for shape in shapes]


FRAMES = {
    "plane": Frame((0, 0), 1),
    "UTM": Frame((612_345.6, 5_761_234.5), 0.7),
    "52° north": Frame((1, 52), 2.0**-13, geographic=True),
    "83° north": Frame((-40.3, 83.1), 1e-4, geographic=True),
    "the date line, 17° south": Frame((179.996, -16.8), 1e-3, geographic=True),
}
KINDS = ("points", "lines", "area", "polygons")


class Scene(NamedTuple):
    kind: str
    sites: np.ndarray
    targets: list[shapely.Geometry]
    weights: np.ndarray
    walls: list[shapely.Geometry]
    footprints: list[shapely.Geometry] | None
    costs: np.ndarray
    q: int


class Answer(NamedTuple):
    """How a scene is covered in full, and the best share of it that a small budget buys."""

    status: str
    cost: float | None = None
    share_status: str = ""
    share: float = 0

    def agrees_with(self, other: "Answer") -> bool:
        return self[:3] == other[:3] and abs(self.share - other.share) <= _LARGEST_GAP


def _points(random: np.random.Generator, count: int) -> np.ndarray:
    return random.integers(0, _SIDE + 1, (count, 2)).astype(float)


def _path(random: np.random.Generator, longest_step: int) -> shapely.LineString:
    """A line of one or two segments, which may turn back along itself."""
    steps = random.integers(-longest_step, longest_step + 1, (random.integers(1, 3), 2))
    steps[~steps.any(1)] = (1, 0)
    return shapely.LineString(_points(random, 1) + np.vstack([[[0, 0]], steps]).cumsum(0))


def _polygon(random: np.random.Generator, longest_side: int) -> shapely.Polygon:
    """A rectangle, or half of one."""
    low = _points(random, 1)[0]
    box = shapely.box(*low, *(low + random.integers(1, longest_side + 1, 2)))
    if random.random() < 0.6:
        return box
    return shapely.Polygon(np.delete(shapely.get_coordinates(box)[:4], random.integers(4), axis=0))


def _targets(random: np.random.Generator, kind: str) -> list[shapely.Geometry]:
    if kind == "points":
        return list(shapely.points(_points(random, 6)))
    if kind == "lines":
        # Each segment has its own weight, since lengths on the ground depend on direction.
        paths = [_path(random, 4) for _ in range(random.integers(1, 3))]
        ends = [pair for path in paths for pair in itertools.pairwise(path.coords)]
        return list(shapely.linestrings(ends))
    if kind == "area":
        return [shapely.box(0, 0, _SIDE, _SIDE).difference(_polygon(random, 4))]
    return [_polygon(random, 4) for _ in range(random.integers(1, 4))]


def scene_of(seed: int) -> Scene:
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    targets = _targets(random, kind)
    walls = [_polygon(random, 2) for _ in range(random.integers(0, 3))]
    walls += [_path(random, 3) for _ in range(random.integers(0, 3))]
    if kind == "area" and random.random() < 0.5:
        walls.append(targets[0].boundary)

    # Sites at corners graze the most.
    corners = shapely.get_coordinates(targets + walls)
    sites = np.vstack([_points(random, 4), random.choice(corners, 4)])
    footprints = None
    if random.random() < 0.2:
        footprints = [shapely.Polygon(site + _DIAMOND) for site in sites[:, None]]

    weights = random.integers(1, 10, len(targets))
    costs = random.integers(1, 6, len(sites))
    q = 2 if random.random() < 0.2 else 1
    return Scene(kind, sites, targets, weights, walls, footprints, costs, q)


def field_of(scene: Scene, frame: Frame) -> sj.Field:
    targets = frame.shapes(scene.targets)
    options = {
        "sites": frame.points(scene.sites),
        "targets": shapely.get_coordinates(targets) if scene.kind == "points" else targets,
        "weights": scene.weights,
        "walls": frame.shapes(scene.walls) or None,
        "cost": scene.costs,
        "radius": np.inf,
        "geographic": frame.geographic,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*inside a wall")
        if scene.footprints is None:
            return sj.Field(**options)
        return sj.Field.from_footprints(frame.shapes(scene.footprints), **options)


def answer_to(scene: Scene, frame: Frame) -> Answer:
    try:
        field = field_of(scene, frame)
    except ValueError as error:
        if "nothing to cover" not in str(error):
            raise
        return Answer("nothing to cover")

    full = sj.solve(sj.MinCost(field, q=scene.q), sj.Exact())
    best = sj.solve(sj.MaxCoverage(field, q=scene.q, budget=_BUDGET), sj.Exact())
    return Answer(
        status=sj.Status(int(full.status)).name,
        cost=float(full.objective) if full.valid else None,
        share_status=sj.Status(int(best.status)).name,
        share=float(best.objective / scene.weights.sum()),
    )


def disagreements(seed: int) -> dict[str, Answer]:
    """Each frame's answer to one scene, or nothing if all are the same as on the plane."""
    scene = scene_of(seed)
    answers = {}
    for name, frame in FRAMES.items():
        try:
            answers[name] = answer_to(scene, frame)
        except Exception as error:
            error.add_note(f"That was seed {seed}, in the frame {name!r}.")
            raise
    if all(answer.agrees_with(answers["plane"]) for answer in answers.values()):
        return {}
    return answers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()

    tried = collections.Counter()
    differing = collections.Counter()
    for seed in range(options.first_seed, options.first_seed + options.scenes):
        kind = KINDS[seed % len(KINDS)]
        tried[kind] += 1
        if answers := disagreements(seed):
            differing[kind] += 1
            print(f"Seed {seed}: {answers}", flush=True)

    rows = [[kind, tried[kind], differing[kind]] for kind in KINDS]
    print_table(["Targets", "Scenes", "With different answers"], rows)
    print(f"\nThat took {time.process_time():.0f} s of CPU time.")
    raise SystemExit(bool(differing))


if __name__ == "__main__":
    main()
