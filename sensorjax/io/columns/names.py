"""The names that people give to columns of coordinates."""

import re
from collections.abc import Iterator, Sequence

from sensorjax.io.columns.cells import key, words

AxisPair = tuple[str, str]
"""The names of two axes, in the order in which their coordinates come."""
LON_LAT = ("lon", "lat")
LAT_LON = ("lat", "lon")
X_Y = ("x", "y")
Y_X = ("y", "x")
AXIS_PAIRS = (LON_LAT, X_Y)
"""The pairs of axes that a file may have. If it has both, degrees are read."""

_Stem = tuple[str, str]
"""What stands before and after the axis in a name."""

_USUAL_NAMES = {
    "lon": "longitudine|longitude|longitud|long|lon|lng|längengrad",
    "lat": "latitudine|latitude|latitud|lat|breitengrad",
    "x": "eastings|easting|x",
    "y": "northings|northing|y",
    "z": "z",
}
# Some of these also mean length and width, so they count only where the usual names are absent.
_OTHER_NAMES = {
    "lon": "laengengrad länge laenge lengtegraad lengdegrad længdegrad pituusaste długość dlugosc "
    "délka hosszúság boylam bujur kinhđộ долгота довгота μήκος 经度 經度 経度 东经 東経 경도 "
    "الطول طول אורך देशांतर देशान्तर ลองจิจูด",
    "lat": "breite breedtegraad breddegrad leveysaste szerokość szerokosc šířka szélesség enlem "
    "lintang vĩđộ широта πλάτος 纬度 緯度 北纬 北緯 위도 العرض عرض רוחב अक्षांश ละติจูด",
    "x": "east rechtswert ostwert xcoord xcoordinate xkoord coordx",
    "y": "north hochwert nordwert ycoord ycoordinate ykoord coordy",
    "z": "zcoord zcoordinate zkoord coordz",
}
_QUALIFIER = "coord|coords|coordinate|pos|position|loc|location|point|centroid|gps|geo|decimal|utm"
_UNIT = "m|km|ft|metres|meters|feet|deg|degrees|decimaldegrees|dd|wgs84"


def _plain_pattern(axis: str) -> re.Pattern[str]:
    """Compile the usual names of an axis, with the words that add nothing to them."""
    return re.compile(f"(?:{_QUALIFIER})?(?:{_USUAL_NAMES[axis]})(?:{_QUALIFIER})?(?:{_UNIT})?")


def _any_pattern(axis: str) -> re.Pattern[str]:
    """Compile all the names of an axis, in any language."""
    others = [key(name) for name in _OTHER_NAMES[axis].split()]
    return re.compile("|".join([*others, _USUAL_NAMES[axis]]))


_PLAIN_NAME = {axis: _plain_pattern(axis) for axis in _USUAL_NAMES}
_ANY_NAME = {axis: _any_pattern(axis) for axis in _USUAL_NAMES}

_LEADING_LETTER = re.compile("^[xy](?=l)")  # the x of xlong
_DEGREE_WORDS = {"deg", "degree", "degrees", "dd"}
_SEPARATOR = re.compile(r"[;|\t]")
_WORDS_THAT_END_IN_X = ("max", "tax", "box", "fax", "sex")
_EAST_AND_NORTH = (("leste", "norte"), ("este", "norte"), ("oost", "noord"), ("ost", "nord"))
"""These also name districts and sides, so they count only where no other pair is found."""
_TOTAL = re.compile(
    "(?:grand|gesamt)?(?:total[se]?|sum|summe|suma|somme|gesamt|ergebnis)(?:general|général|geral)?"
    "|totaal|итого|всего|合计|合計|总计|總計|総計|합계"
)
_OTHER_SUMMARY = re.compile("all|mean|average|median|minimum|maximum")
_LONGEST_NAME = 80
"""A longer name is taken for a whole row that was split at the wrong mark."""


def plain_names(names: Sequence[str], axis: str) -> list[str]:
    """Pick the names that name the axis by themselves, as `Longitude` and `x_m` do."""
    return [name for name in names if _PLAIN_NAME[axis].fullmatch(key(name))]


def matching_names(names: Sequence[str], axes: Sequence[str]) -> list[tuple[str, ...]]:
    """Find the groups of names that differ only in the axis, such as `stop_lon` and `stop_lat`."""
    by_axis = [_names_by_stem(names, axis) for axis in axes]

    groups = []
    for stem in by_axis[0]:
        group = tuple(by_stem[stem] for by_stem in by_axis if stem in by_stem)
        has_name_for_each_axis = len(set(group)) == len(axes)
        if has_name_for_each_axis and group not in groups:
            groups.append(group)
    return groups


def names_with_word(names: Sequence[str], axis: str) -> list[str]:
    """Pick the names in which the axis is one word among others, as in `Y_LAT` or `Xlong`."""

    def is_axis(word: str) -> bool:
        bare = _LEADING_LETTER.sub("", word)
        return _ANY_NAME[axis].fullmatch(bare) is not None

    return [name for name in names if any(map(is_axis, words(name)))]


def loosely_paired_names(names: Sequence[str]) -> list[tuple[str, str]]:
    """Find the names that differ as `WGSX` and `WGSY` do, or as `UTM_ESTE` and `UTM_NORTE`."""
    by_key = {key(name): name for name in names}

    pairs = []
    for text, name in by_key.items():
        partners = [text.replace(east, north) for east, north in _EAST_AND_NORTH if east in text]
        if text.endswith("x") and text not in _WORDS_THAT_END_IN_X:
            partners.append(text[:-1] + "y")
        if text.startswith("x"):
            partners.append("y" + text[1:])
        pairs.extend((name, by_key[partner]) for partner in partners if partner in by_key)
    return pairs


def names_total(label: str) -> bool:
    """Whether a spreadsheet might label a row of sums so."""
    return _TOTAL.fullmatch(key(label)) is not None


def names_summary(label: str) -> bool:
    """Whether a spreadsheet might label a row of sums, of means or the like so."""
    return names_total(label) or _OTHER_SUMMARY.fullmatch(key(label)) is not None


def axis_order(name: str) -> AxisPair | None:
    """Read the order that a name such as `lon_lat` or `XY` gives to two coordinates in a cell."""
    lon = _ANY_NAME["lon"].search(key(name))
    lat = _ANY_NAME["lat"].search(key(name))
    if lon and lat:
        return LON_LAT if lon.start() < lat.start() else LAT_LON

    letters = "".join(word for word in words(name) if word in ("x", "y", "xy", "yx"))
    return {"xy": X_Y, "yx": Y_X}.get(letters)


def says_degrees(name: str) -> bool:
    """Whether a column's name gives its unit as degrees."""
    return "°" in name or any(word in _DEGREE_WORDS for word in words(name))


def _names_by_stem(names: Sequence[str], axis: str) -> dict[_Stem, str]:
    return {stem: name for name in names for stem in _stems(name, axis)}


def _stems(name: str, axis: str) -> Iterator[_Stem]:
    """Yield what is left of a name around each mention of the axis."""
    if _SEPARATOR.search(name) or len(name) > _LONGEST_NAME:  # a row split at the wrong mark
        return

    if axis in LON_LAT:
        text = key(name)
        for match in _ANY_NAME[axis].finditer(text):
            yield text[: match.start()], text[match.end() :]
        return

    parts = words(name)  # a single letter counts only as a word: max and may are no pair
    for i, word in enumerate(parts):
        if _ANY_NAME[axis].fullmatch(word):
            yield "".join(parts[:i]), "".join(parts[i + 1 :])
