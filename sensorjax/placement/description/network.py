"""The map layers of a plan whose sensors must form one network."""

import numpy as np

from sensorjax.core.features import Features, column_name, names_column
from sensorjax.core.text import Ids
from sensorjax.geometry.coverage.places import points_at, shortest_lines
from sensorjax.geometry.deployment import Deployment
from sensorjax.geometry.field import Field
from sensorjax.placement.rules.network import Connected


def links_layer(rule: Connected, deployment: Deployment, site_ids: Ids, unit: str) -> Features:
    """The shortest links that join the sensors and the base stations."""
    field = deployment.field
    first, second = rule.tree(field, deployment.counts.sum(1) > 0).T
    names = [*site_ids, *_station_names(rule)]
    columns = {"from": names_column(names, first), "to": names_column(names, second)}
    if field.sites is None:
        return Features(columns)

    nodes = rule.points(field)
    lengths = field.space.distance(nodes[first], nodes[second])
    columns[column_name("length", unit)] = np.asarray(lengths)
    lines = shortest_lines(field.space, nodes[first], nodes[second])
    return Features(columns, lines, "LineString")


def base_layer(rule: Connected, field: Field) -> Features | None:
    """The base stations, if there are any."""
    if not rule.stations:
        return None
    nodes = None if field.sites is None else rule.points(field)
    points = points_at(nodes, field.n_sites + np.arange(rule.stations))
    return Features({"id": np.array(_station_names(rule), object)}, points)


def _station_names(rule: Connected) -> list[str]:
    return [f"base {number}" for number in range(1, rule.stations + 1)]
