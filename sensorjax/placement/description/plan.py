"""What the descriptions of all the problems that place sensors share."""

import functools
import math
from typing import TypeVar, cast

import numpy as np
from jaxtyping import Bool, Int
from scipy import sparse

from sensorjax.core.description import Figure, LayerBuilders, Listing
from sensorjax.core.features import Column, Features, SensorList, column_name, names_column
from sensorjax.core.text import number, percent, plural, rounded_up, with_unit
from sensorjax.description.field import FieldDescription
from sensorjax.description.marks import Conflicts, ServiceLines, Zone
from sensorjax.geometry.coverage.places import points_at, shortest_lines
from sensorjax.geometry.deployment import Deployment
from sensorjax.geometry.field import Field
from sensorjax.geometry.targets.base import Counts
from sensorjax.placement.assignment import Assignment, assign
from sensorjax.placement.base import PlacementProblem, PlacingProblem
from sensorjax.placement.description.network import base_layer, links_layer
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.serves import Serves
from sensorjax.placement.verify import plan_counts, served_weight

Placing = TypeVar("Placing", bound=PlacingProblem, covariant=True)

_SHARE_DECIMALS = 9
"""A flow's share is rounded to so many places, so that a whole flow is exactly 1."""
_FULLY_SERVED = 1 - 1e-6
"""A target counts as fully served if this share of its weight is."""


class PlanDescription(FieldDescription[Placing]):
    """It adds the layers `links`, `base` and `service`."""

    title = "Sensor plan"
    noun = "plan"

    # The sensors.

    @property
    def given_field(self) -> Field:
        return self.problem.field

    def _deploy(self) -> Deployment:
        problem = self.problem
        if self.answered:
            # A layout is no `Placement`, but has its counts.
            counts = plan_counts(getattr(self.answer, "counts", self.answer), problem.rules.shape)
            return Deployment.of(self._seen_field(), counts, self._q)

        allowed = np.full(problem.rules.shape, problem.copies)
        if problem.forbidden is not None:
            allowed[np.asarray(problem.forbidden)] = 0
        possible = np.maximum(self._installed, allowed)
        return Deployment.of(problem.field, self._installed, self._q, possible)

    def _seen_field(self) -> Field:
        """The field as a plan's sensors see it."""
        return self.problem.field

    @property
    def _q(self) -> Int[np.ndarray, "targets modalities"]:
        """How many sensors must see each target for it to be shown as covered."""
        return np.asarray(self.problem.q)

    @property
    def _installed(self) -> Counts:
        """The sensors that the problem says are already there. A faulty plan may lack some."""
        if self.problem.existing is None:
            return np.zeros(self.problem.rules.shape, int)
        return np.asarray(self.problem.existing, int)

    @property
    def existing(self) -> Counts:
        """Those of the plan's sensors that were already there."""
        return np.minimum(self.deployment.counts, self._installed)

    @property
    def new(self) -> Counts:
        return self.deployment.counts - self.existing

    @property
    def cost(self) -> float:
        """What the new sensors cost."""
        return float((self.new * self.field.costs).sum())

    @functools.cached_property
    def assignment(self) -> Assignment:
        return assign(self.problem, self.deployment.counts)

    @functools.cached_property
    def served(self) -> sparse.csr_array | None:
        """Targets × sites: the weight that each serves, if sites have a limit and targets ids."""
        rule = self.problem.rule(Serves)
        if rule is None or not self.answered or self.coverage.covered is None:
            return None
        return rule.served(self.field, self.deployment.counts, self._is_due)

    @property
    def _is_due(self) -> Bool[np.ndarray, " targets"]:
        """Whether each target is to be served: it needs sensors, and has them."""
        return np.asarray(self.coverage.covered) & self.deployment.q.any(1)

    @property
    def _share(self) -> float:
        """The share of the weight that is covered or, if sites have a limit, served."""
        if self.problem.serves is None:
            return self.coverage.share
        total = self.coverage.total_weight
        if not total:
            return 1
        return min(round(self._served_weight / total, _SHARE_DECIMALS), 1)

    @functools.cached_property
    def _served_weight(self) -> float:
        problem = cast("PlacementProblem", self.problem)  # no other kind takes `serves`
        return served_weight(problem, self.deployment.counts)

    # Sentences.

    def rules(self) -> list[str]:
        own = self.problem.rules.sentences(unit=self.length_unit, weight=self.measure)
        return [*super().rules(), *own]

    @property
    def _budget(self) -> float:
        return math.inf if self.problem.budget is None else float(self.problem.budget)

    @property
    def _on_a_budget(self) -> str:
        """The end of a goal that has a budget, or nothing."""
        if math.isinf(self._budget):
            return ""
        return f", on a budget of {number(self._budget)}"

    @property
    def _sensors_text(self) -> str:
        new = int(self.new.sum())
        if existing := int(self.existing.sum()):
            return f"{new:,} new and {plural(existing, 'existing sensor')}"
        return plural(new, "sensor")

    def _achievement(self) -> str:
        verb = "cover" if self.problem.serves is None else "serve"
        if self.deployment.counts.sum() == 1:
            verb += "s"
        return f"{self._sensors_text} {verb} {self._extent()}"

    def _extent(self) -> str:
        """How much the plan covers or serves, in the fewest words."""
        coverage = self.coverage
        if self._share == 1 and coverage.misses_nothing:
            return coverage.whole
        counts_targets = self.problem.serves is None and not self.field.target_set.is_weighted
        if counts_targets and coverage.count is not None:
            return coverage.count
        return f"{percent(self._share)} of {self.measure}"

    def findings(self) -> list[str]:
        existing = int(self.existing.sum())
        sensors = plural(self.new.sum(), "new sensor" if existing else "sensor")
        sensors += f" at a cost of {number(self.cost)}"
        if existing:
            sensors += f", beside {existing:,} existing"
        return [f"{sensors}.", *self._result_sentences(), *self.caveats()]

    def _result_sentences(self) -> list[str]:
        """What the plan does for the targets."""
        coverage = self.coverage
        share = percent(coverage.share)
        if self.field.target_set.is_weighted:
            share += " of the weight"
        elif coverage.count is None:
            share += f" of {self.measure}"
        sentence = f"Covers {coverage.amount(self.length_unit)} ({share})."
        if self.problem.serves is not None:
            sentence += f" Serves a weight of {number(self._served_weight)}."
        return [sentence]

    def facts(self) -> dict[str, object]:
        sensors = int(self.deployment.counts.sum())
        return {"cost": self.cost, "sensors": sensors, **self._result_facts()}

    def _result_facts(self) -> dict[str, object]:
        return {"share": self.coverage.share, "uncovered": self._uncovered_ids()}

    def _uncovered_ids(self) -> list[object] | None:
        """The targets that are not covered, unless they have no ids that a reader knows."""
        covered = self.coverage.covered
        if covered is None or not self.coverage.words.is_counted:
            return None
        return [self.target_ids[target] for target in np.flatnonzero(~covered).tolist()]

    # Figures.

    def _figures(self) -> list[Figure]:
        return [self._sensors_figure(), self._cost_figure(), self._result()]

    def _sensors_figure(self) -> Figure:
        new = f"{self.new.sum():,}"
        if existing := self.existing.sum():
            return Figure("New sensors", new, f"beside {existing:,} existing")
        sites = plural(self.field.n_sites, "site")
        if self.deployment.counts.any(1).all():
            return Figure("Sensors", new, f"at {sites}")
        return Figure("Sensors", new, f"chosen from {sites}")

    def _cost_figure(self) -> Figure:
        remark = ""
        if math.isfinite(self._budget):
            remark = f"of a budget of {number(self._budget)}"
        elif self.field.unit_cost:
            remark = "a sensor costs 1"
        elif self.existing.any():
            remark = "of the new sensors"
        return Figure("Cost", number(self.cost), remark)

    def _result(self) -> Figure:
        """The figure that says what the plan does for the targets."""
        remark = f"of {self.measure}"
        if self.problem.serves is not None:
            return Figure("Served", percent(self._share), remark)
        if (count := self.coverage.count) is not None:
            remark = f"{remark}; {count}" if self.field.target_set.is_weighted else count
        return Figure("Covered", percent(self._share), remark)

    @property
    def _scope_of_bound(self) -> str:
        # A layout's sensors may stand anywhere, and its bound holds for all positions.
        if self.context.sites_are_free or hasattr(self.answer, "positions"):
            return ""
        return " on these sites"

    # Layers.

    def _layer_builders(self) -> LayerBuilders:
        own = {"links": self._links, "base": self._base, "service": self._service_layer}
        return {**super()._layer_builders(), **own}

    def _sensors(self) -> Features:
        """A point for each sensor. Its `load` and `loss` are those of its whole site."""
        existing = None if self.problem.existing is None else self._installed
        sensors = SensorList.of(self.deployment.counts, existing)
        site = sensors.site
        cost = np.asarray(self.field.costs, float)[site, sensors.kind]
        if sensors.existing is not None:
            cost = np.where(sensors.existing, 0.0, cost)

        columns = self._type_columns(sensors)
        columns["cost"] = cost
        columns["load"] = self.assignment.load[site]
        columns["loss"] = self.assignment.loss[site]
        return Features(columns, points_at(self.site_places, site), "Point", site, "sites")

    def _target_columns(self) -> dict[str, Column]:
        return self.nearest_columns()

    def nearest_columns(self) -> dict[str, Column]:
        """Each target's nearest sensor, how far away it is, and how many sensors see the target."""
        assignment = self.assignment
        modalities = self.field.modalities
        columns = {
            "sensor": names_column(self.site_ids, assignment.sensor),
            column_name("distance", self.range_unit): assignment.distance,
        }
        depths = np.reshape(assignment.depth, (len(assignment.sensor), len(modalities)))
        for modality, depth in zip(modalities, depths.T, strict=True):
            columns[f"depth_{modality}" if len(modalities) > 1 else "depth"] = depth
        return columns

    def _links(self) -> Features | None:
        if (rule := self.problem.rule(Connected)) is None:
            return None
        return links_layer(rule, self.deployment, self.site_ids, self.length_unit)

    def _base(self) -> Features | None:
        if (rule := self.problem.rule(Connected)) is None:
            return None
        return base_layer(rule, self.field)

    def service(self) -> sparse.coo_array | None:
        """Targets × sites: the weight that each site looks after, where that is the question."""
        return None if self.served is None else self.served.tocoo()

    def _service_layer(self) -> Features | None:
        """A line from each target to each sensor that serves it."""
        if (service := self.service()) is None:
            return None
        target, site = service.coords
        columns = {
            "target": names_column(self.target_ids, target),
            "sensor": names_column(self.site_ids, site),
            "weight": service.data,
        }
        targets = self.target_places
        sites = self.site_places
        if targets is None or sites is None:
            return Features(columns)
        lines = shortest_lines(self.field.space, targets[target], sites[site])
        return Features(columns, lines, "LineString")

    # What only pictures show.

    @property
    def forbidden_sites(self) -> Bool[np.ndarray, " sites"]:
        if self.problem.forbidden is None:
            return super().forbidden_sites
        return np.asarray(np.all(self.problem.forbidden, axis=1))

    @property
    def link_label(self) -> str:
        reach = self.problem.radio_range
        if reach is None or np.isinf(reach):
            return "Link"
        return f"Link, up to {with_unit(rounded_up(float(reach)), self.length_unit)}"

    @property
    def suits_radio_tree(self) -> bool:
        return self.problem.serves is None

    def zones(self) -> list[Zone]:
        """A limit on all the sites, or on none, is no zone."""
        new = self.new.sum(1)
        return [
            Zone(np.asarray(sites), is_full=bool(new[sites].sum() >= most))
            for sites, most in self.problem.limits or ()
            if 0 < len(sites) < self.field.n_sites
        ]

    def conflicts(self) -> Conflicts | None:
        if (mask := self.problem.conflict_mask) is None:
            return None
        has_sensor = self.deployment.counts.sum(1) > 0
        placed = np.flatnonzero(has_sensor)
        position, second = mask.to_scipy()[placed].nonzero()
        first = placed[position]
        pairs = np.column_stack([first, second])

        has_new_sensor = self.new.sum(1) > 0
        is_broken = has_sensor[second] & has_new_sensor[pairs].any(1)
        broken = pairs[is_broken & (first < second)]  # each is listed both ways round
        return Conflicts(pairs[~has_sensor[second]], broken, float(self.problem.separation))

    def service_lines(self) -> ServiceLines | None:
        if (service := self.service()) is None:
            return None
        target, site = service.coords
        is_short = service.sum(1) < _FULLY_SERVED * np.asarray(self.field.weights)
        under_served = self._is_due & is_short
        return ServiceLines("To the site that serves it", target, site, under_served=under_served)

    # Tables.

    def tables(self) -> dict[str, Listing]:
        tables = super().tables()
        links = self.layer("links")
        if links is not None and len(links):
            tables["links"] = Listing("Radio links", links)
        return tables

    def _sensors_table(self, sensors: Features) -> Listing:
        loss = "The loss is what would no longer be covered if that site alone failed."
        if self.problem.rule(Connected) is not None:
            rest = "the best part that is left" if self.problem.base is None else "every base"
            loss += f" That includes the sensors that it would cut off from {rest}."
        about = f"{self._about_load()} {loss}"
        return Listing("Sensors", sensors, about, {"sensor": "Status"}, is_located=True)

    def _about_load(self) -> str:
        target_set = self.field.target_set
        if self.coverage.covered is None:  # no place has one sensor of its own
            what = self.measure
            unit = target_set.words.unit_of_measure(self.length_unit)
            if unit and not target_set.is_weighted:
                what += f", in {unit}"
            return f"Load is a site's part of {what}. Sites that see a place share it equally."
        if self.field.unit_weights:
            return "Load is the number of targets assigned to a sensor's site."
        return f"Load is how much of {self.measure} is assigned to a sensor's site."
