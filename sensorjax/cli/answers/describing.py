"""An answer's description in the user's own terms, which every output of a command draws."""

from typing import TypeVar, cast

from sensorjax.cli.answers.vocabulary import vocabulary_of
from sensorjax.cli.settings import FLAGS
from sensorjax.cli.task import Task
from sensorjax.core.description import Context, DefaultSites, Description
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict
from sensorjax.core.text import with_unit
from sensorjax.core.vocabulary import Vocabulary
from sensorjax.description.field import FieldDescription
from sensorjax.geometry.targets.stand_ins import about_cells
from sensorjax.report.user_files import UserFiles

D = TypeVar("D", bound=FieldDescription)


def describe(kind: type[D], task: Task, answer: Choice, verdict: Verdict | None = None) -> D:
    """The family's description of an answer, which is a subclass of `kind`."""
    problem = task.problem
    return cast("D", problem.described_by(problem, answer, context_of(task), verdict))


def context_of(task: Task) -> Context:
    """What a description needs to speak of the user's own ids, units, places and weights."""
    inputs = task.inputs
    context = UserFiles(inputs.sites, inputs.targets).context(vocabulary_of(task))
    context = context._replace(
        default_sites=_default_sites(task, context.vocabulary), sites_are_free=task.sites_are_free
    )
    if inputs.cell_weights is not None:
        context = context._replace(caveats=(about_cells(task.problem.field.n_targets),))

    weight = task.settings.rules.weight
    table = inputs.targets.table
    if weight and table is not None and (column := table.find(weight)):
        return context._replace(weight_name=f"the total {column}")
    return context


def caveats_record(description: Description) -> dict[str, object]:
    """The JSON member `caveats`, if the answer has any."""
    caveats = description.caveats()
    return {"caveats": caveats} if caveats else {}


def _default_sites(task: Task, vocabulary: Vocabulary) -> DefaultSites | None:
    """Where the sites came from, unless the user listed them."""
    problem = task.problem
    if task.inputs.generated is not None:
        spacing, how = task.inputs.generated
        apart = with_unit(f"{spacing:.10g}", vocabulary.unit_of_lengths(problem.field.space.unit))
        fix = "change them with --spacing, or give --sites"
        return DefaultSites(f"generated {how} {apart}", fix)
    if task.settings.field.sites is not None or task.sites_are_free:
        return None

    fix = "list others with --sites"
    can_refine = FLAGS["refine"].is_taken_by(task.settings.command) and problem.field.sees_discs
    if can_refine and not (problem.requirements or task.settings.solving.refine):
        fix += ", or try --refine"
    return DefaultSites("the targets themselves", fix)
