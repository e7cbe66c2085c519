"""The order in which a map's layers are stacked, from the bottom up."""

# The ground.
RELIEF = 0.5
REGION = 1
REGION_PARTS = 1.2
ZONES = 1.5
COVERED_SHADING = 1.8

# What sensors see, and what they miss.
RANGES = 2
SENSOR_SHADING = 2
UNCOVERED_SHADING = 2.5

# Small marks and thin lines.
UNUSED_SITES = 2.8
SERVICE = 2.9
TARGETS = 3
UNCOVERED_LINES = 3.05
WALLS = 3.1
CONFLICTS = 3.2
FORBIDDEN_SITES = 3.5
LINKS = 4
UNSEEN_TARGETS = 4

# What must stand out.
LONGEST_SERVICE = 4.9
FAILED_TARGETS = 5
BROKEN_CONFLICTS = 5.5
DIRECTIONS = 5.9
EXISTING_SENSORS = 6
NEW_SENSORS = 6.1
BASE_STATIONS = 6.5
LABELS = 7
SMALL_HOLE = 8
