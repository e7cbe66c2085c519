"""This checkout against an earlier one, on the same work: `python -m benchmarks.release FOLDER`.

FOLDER holds the earlier source, as `git archive COMMIT | tar -x -C FOLDER` leaves it. Each piece of
work runs in new processes, in which the two versions take turns.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import peak_megabytes, print_table, timed

_CHECKOUT = Path(__file__).parent.parent
_REPEATS = 3
_SAME_ANSWER = 1e-9


class Measure(NamedTuple):
    first_seconds: float
    """The first call, which also traces and compiles for JAX, and loads Numba's kernels."""
    seconds: float
    megabytes: float
    answer: list[float]


def measure_here(title: str) -> None:
    from benchmarks.release_work import WORK

    work = WORK[title]()
    _, first_seconds = timed(work)
    answer, seconds = timed(work, _REPEATS)
    numbers = np.ravel(np.asarray(answer, float)).tolist()
    print("\n" + json.dumps(Measure(first_seconds, seconds, peak_megabytes(), numbers)))


def measure(title: str, source: Path) -> Measure:
    """Run one piece of work with the `sensorjax` of this folder, and the benchmarks of this one."""
    code = (
        "import sys; sys.path[0] = sys.argv[3]; import benchmarks; sys.path[0] = sys.argv[2]; "
        "from benchmarks.release import measure_here; measure_here(sys.argv[1])"
    )
    command = [sys.executable, "-c", code, title, str(source), str(_CHECKOUT)]
    environment = os.environ | {"PYTHONPATH": str(source)}  # for any process that it starts
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=environment)
    return Measure(*json.loads(done.stdout.splitlines()[-1]))


def best_of(measures: list[Measure]) -> Measure:
    first_seconds, seconds, megabytes, answers = zip(*measures, strict=True)
    return Measure(min(first_seconds), min(seconds), min(megabytes), answers[0])


def rows(earlier: Path, titles: list[str], rounds: int) -> Iterator[list[object]]:
    for title in titles:
        turns = [(measure(title, earlier), measure(title, _CHECKOUT)) for _ in range(rounds)]
        before, after = (best_of(list(measures)) for measures in zip(*turns, strict=True))
        agree = np.allclose(before.answer, after.answer, rtol=_SAME_ANSWER, atol=0, equal_nan=True)
        yield [
            title,
            "same" if agree else "DIFFERENT",
            f"{before.seconds:.2f}",
            f"{after.seconds / before.seconds:.2f}",
            f"{after.first_seconds / before.first_seconds:.2f}",
            f"{after.megabytes / before.megabytes:.2f}",
        ]


def main() -> None:
    from benchmarks.release_work import WORK

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path, metavar="FOLDER")
    parser.add_argument("words", nargs="*", help="run only the work whose title has one of these")
    parser.add_argument("--rounds", type=int, default=2, help="the first also fills the caches")
    arguments = parser.parse_args()

    words = arguments.words or [""]
    titles = [title for title in WORK if any(word in title for word in words)]
    header = ["Work", "Answer", "Before, s", "Time", "First call", "Peak memory"]
    print_table(header, rows(arguments.earlier.resolve(), titles, arguments.rounds))


if __name__ == "__main__":
    main()
