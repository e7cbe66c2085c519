"""A field's sensors and its way of sensing, in sentences."""

import numpy as np

from sensorjax.core.text import span
from sensorjax.geometry.field import Field
from sensorjax.geometry.sensor import Sensor


def sensing_sentences(field: Field, range_unit: str) -> list[str]:
    """A sentence or two for each type of sensor, and then one for each part that has any."""
    sentences = []
    if _sensors_matter(field):
        for column, sensor in enumerate(field.sensors):
            if not sensor.direction:  # a type's other directions are the same sensor
                directions = int((field.type_of == field.type_of[column]).sum())
                sentences.append(_about_type(field, sensor, directions, range_unit))
    sentences += [part.sentence() for part in field.sensing.parts]
    return [sentence for sentence in sentences if sentence]


def _sensors_matter(field: Field) -> bool:
    """False if a matrix, or footprints alone, say who sees what."""
    sensing = field.sensing
    if sensing.metric.decides_alone:
        return False
    is_unlimited = np.isinf(field.ranges).all() and np.all(field.fovs == 360)
    return sensing.obstacles.footprints is None or not is_unlimited


def _about_type(field: Field, sensor: Sensor, directions: int, unit: str) -> str | None:
    if not field.has_range and sensor.fov is None:
        return None if field.unit_cost else f"A sensor costs {span(sensor.cost)}."

    text = "A sensor"
    if sensor.name:
        text += f" of type {sensor.name}"
    text += f" sees {_reach(sensor, unit)}"
    if sensor.fov is not None:
        text += f", in a wedge of {span(sensor.fov)}°"
        if directions > 1:
            text += f" that points in one of {directions} directions"
    text += "."
    if not field.unit_cost:
        text += f" It costs {span(sensor.cost)}."
    return text


def _reach(sensor: Sensor, unit: str) -> str:
    """Words such as "to a distance of 30 m", for each of the sensor's modalities."""
    reaches = []
    for modality, radius in zip(sensor.modalities, sensor.ranges, strict=True):
        reach = "without limit"
        if np.isfinite(radius).any():
            reach = f"to a distance of {span(radius, unit)}"
        reaches.append(f"{modality} {reach}" if modality else reach)
    return " and ".join(reaches)
