"""The command line has words of its own for the advice that the library gives."""

import ast
import dataclasses
from pathlib import Path

import numpy as np
import pytest

import sensorjax as sj
from sensorjax.cli.messages import flag_vocabulary
from sensorjax.cli.parser import parse
from sensorjax.core.vocabulary import Vocabulary

FLAGS = flag_vocabulary(parse(["cover", "homes.csv", "--radius", "1"])[1])


def arguments_of_fixes():
    for path in Path(sj.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "Fix":
                yield ast.literal_eval(node.args[0])


def test_each_fix_has_a_flag_and_each_flag_a_fix():
    # No flag gives conflicts, and the words for a radius depend on the sensors' types.
    assert set(arguments_of_fixes()) - {"conflicts", "radius"} == set(FLAGS.fixes)


def test_an_error_names_the_argument_in_python_and_the_flag_in_a_terminal():
    field = sj.Field.from_matrix([[1, 1]])
    with pytest.raises(ValueError, match=r"^bandwidth is 3, .* or allow short slots\.$") as caught:
        sj.MinBreach(field, bandwidth=3, full_slots=True)
    breach = flag_vocabulary(parse(["breach", "homes.csv", "--bandwidth", "3"])[1])
    text = breach.restate_error(caught.value)
    assert text.startswith("--bandwidth is 3") and text.endswith("or drop --full-slots.")


def test_plain_text_is_never_rewritten():
    text = "radius is target 3: drop share."
    assert FLAGS.restate_error(ValueError(text)) == text
    assert Vocabulary(target_ids="abcd").restate(text) == text


@pytest.mark.parametrize("kind", [sj.MinCost, sj.MaxLifetime])
def test_the_radius_to_paste_reaches_targets_that_are_not_named(kind):
    targets = np.stack([np.arange(2.0, 10), np.zeros(8)], 1)
    problem = kind(sj.Field(sites=[[0, 0]], targets=targets, radius=1))
    solution = sj.solve(problem)
    assert solution.explain().endswith("Sensors of radius 6 would reach those named.")

    words = dataclasses.replace(
        FLAGS, radius_for_all=lambda: problem.family.radius_for_all(problem)
    )
    assert "Sensors of radius 9 would reach them all." in solution.summary(words)


def test_a_subclass_of_solution_may_write_its_own_text():
    class Tour(sj.Solution):
        def _describe(self, target_ids, site_ids):
            return f"It starts at {site_ids[0]}.\nIt ends there."

    tour = Tour(np.int32(sj.Status.FEASIBLE), np.float64(1), np.float64(0))
    assert tour.explain(site_ids="ab") == "It starts at a.\nIt ends there."


@pytest.mark.parametrize(
    ("flags", "start"),
    [("--radius 10 --share 50%", "--share is a rule"), ("--radius 0", "--radius must be")],
)
def test_a_refusal_to_refine_names_the_flag(cli, flags, start):
    line = Path(__file__).parent / "cases" / "line5.csv"
    status, _, error = cli("cover", line, "--refine", *flags.split())
    assert status == 2 and f"--refine: {start}" in error
