"""The colours of the layers, on the page and in KML. They are those of the pictures."""

from sensorjax.plot._style import BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION

INK, GREY = "#1c2733", "#8a96a3"
WALL, WALL_EDGE = "#d6d0c5", "#6b6458"
TYPES = (BLUE, PURPLE, ORANGE, SKY)
LAYERS = {
    "sensors": BLUE,
    "footprints": BLUE,
    "targets": GREEN,
    "gaps": VERMILION,
    "links": INK,
    "base": ORANGE,
    "service": GREEN,
}
