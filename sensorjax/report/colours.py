"""The colours of the layers, on the page and in KML. They are those of the pictures."""

from sensorjax.plot._style import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION

INK = "#1c2733"
GREY = "#8a96a3"
WALL = "#d6d0c5"
WALL_EDGE = "#6b6458"
REGION = "#eef1ea"
REGION_EDGE = "#66727f"

TYPES = (BLUE, PURPLE, ORANGE, SKY)
"""The types of sensor take these in turn."""

LAYERS = {
    "sensors": BLUE,
    "footprints": BLUE,
    "targets": GREEN,
    "gaps": VERMILION,
    "links": INK,
    "base": ORANGE,
    "service": GREEN,
}
"""The colour of each layer that has shapes, by its name."""
