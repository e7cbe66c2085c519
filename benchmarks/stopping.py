"""How soon a script ends: after Ctrl-C in each method, and after its last line.

Run as `python -m benchmarks.stopping`.
"""

import signal
import subprocess
import sys
import time

import psutil

from benchmarks.common import in_new_process, print_table

SCRIPT = """
import numpy as np, shapely, sensorjax as sj
random = np.random.default_rng(0)
hard = sj.Field.from_matrix(random.random((1500, 1500)) < 0.02)
square = shapely.box(0, 0, 40, 40)
def discs(n, depth):
    sites, targets = random.random((2, n, 2))
    return sj.Field(sites=sites, targets=targets, radius=(depth / n / 3) ** 0.5)
def region():
    return sj.Field(sites=sj.lattice_sites(square, spacing=0.4), targets=square, radius=1.5)
call, problem = {}
print(flush=True)
try:
    print(call(problem).valid, flush=True)
except KeyboardInterrupt:
    print("none yet", flush=True)
"""
METHODS = {
    "MinCost(hard)": [
        "Auto()",
        "Exact()",
        "Exact('scipy')",
        "Rounding()",
        "Search(10**9)",
        "Gradient(10**6)",
    ],
    "MaxCoverage(hard, budget=60)": ["Exact()"],
    "MinCost(region())": ["Auto()", "Shifting()"],
    "MaxLifetime(hard)": ["Exact()", "Search(10**6)"],
    "MaxLifetime(discs(150, 40))": ["IteratedLP()"],
    "MinBreach(hard, bandwidth=50)": ["Exact()", "Relaxation()"],
}


def ending(code: str, seconds: float | None) -> list[object]:
    """Ctrl-C comes after so many `seconds`. Without it, the wait counts from the last line."""
    command = [sys.executable, "-c", SCRIPT.format(code)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as script:
        assert script.stdout is not None
        script.stdout.readline()
        answer = script.stdout.readline() if seconds is None else time.sleep(seconds)
        children, began = psutil.Process(script.pid).children(recursive=True), time.perf_counter()
        if seconds is not None:
            script.send_signal(signal.SIGINT)
        answer = answer or script.stdout.readline()
        status = script.wait()
    return [
        answer.strip(),
        time.perf_counter() - began,
        status,
        sum(c.is_running() for c in children),
    ]


def main() -> None:
    in_new_process("first_run", "compile_kernels")
    cases = [
        (f"{problem}, {method}", f"lambda p: sj.solve(p, sj.{method}), sj.{problem}", 4)
        for problem, methods in METHODS.items()
        for method in methods
    ]
    cases += [
        (
            "Gradient, while it compiles",
            "lambda p: sj.solve(p, sj.Gradient()), sj.MinCost(hard)",
            1,
        ),
        ("cover_region", "lambda p: sj.soft.cover_region(p, count=30), square", 6),
        ("No Ctrl-C: 10⁶ points, 10 s", "sj.solve, sj.MinCost(discs(10**6, 20))", None),
    ]
    header = ["Solving", "Valid answer", "Seconds to exit", "Exit status", "Processes left"]
    print_table(header, ([name, *ending(code, seconds)] for name, code, seconds in cases))


if __name__ == "__main__":
    main()
