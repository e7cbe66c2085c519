"""The names that people give to columns of coordinates."""

import re
from collections.abc import Iterator, Sequence

from sensorjax.io.columns.cells import key, words

PAIRS = (("lon", "lat"), ("x", "y"))

_UNITS = "m|km|ft|metres|meters|feet|deg|degrees|decimaldegrees|dd|wgs84"
_QUALIFIER = "coord|coords|coordinate|pos|position|loc|location|point|centroid|gps|geo|decimal|utm"
_USUAL = {
    "lon": "longitudine|longitude|longitud|long|lon|lng|längengrad",
    "lat": "latitudine|latitude|latitud|lat|breitengrad",
    "x": "eastings|easting|x",
    "y": "northings|northing|y",
    "z": "z",
}
_PLAIN = {
    axis: re.compile(rf"(?:{_QUALIFIER})?(?:{names})(?:{_QUALIFIER})?(?:{_UNITS})?")
    for axis, names in _USUAL.items()
}
# Some of these also mean length and width, so they count only where the usual names are absent.
_OTHER = {
    "lon": "laengengrad länge laenge lengtegraad lengdegrad længdegrad pituusaste długość dlugosc "
    "délka hosszúság boylam bujur kinhđộ долгота довгота μήκος 经度 經度 経度 东经 東経 경도 "
    "الطول طول אורך देशांतर देशान्तर ลองจิจูด",
    "lat": "breite breedtegraad breddegrad leveysaste szerokość szerokosc šířka szélesség enlem "
    "lintang vĩđộ широта πλάτος 纬度 緯度 北纬 北緯 위도 العرض عرض רוחב अक्षांश ละติจูด",
    "x": "east rechtswert ostwert xcoord xcoordinate xkoord coordx",
    "y": "north hochwert nordwert ycoord ycoordinate ykoord coordy",
    "z": "zcoord zcoordinate zkoord coordz",
}
_ANY = {
    axis: re.compile("|".join([*map(key, _OTHER[axis].split()), names]))
    for axis, names in _USUAL.items()
}
_DEGREES = {"deg", "degree", "degrees", "dd"}


def plain_names(names: Sequence[str], axis: str) -> list[str]:
    """Those that name the axis by themselves, as `Longitude` and `x_m` do."""
    return [name for name in names if _PLAIN[axis].fullmatch(key(name))]


def matching_names(names: Sequence[str], axes: Sequence[str]) -> list[tuple[str, ...]]:
    """Names that differ only in the axis, such as `stop_lon` and `stop_lat`."""
    stems = [{stem: name for name in names for stem in _stems(name, axis)} for axis in axes]
    shared = (stem for stem in stems[0] if all(stem in other for other in stems))
    found = (tuple(by_stem[stem] for by_stem in stems) for stem in shared)
    return [group for group in dict.fromkeys(found) if len(set(group)) == len(axes)]


def names_with_word(names: Sequence[str], axis: str) -> list[str]:
    """Those in which the axis is one word among others, as in `Y_LAT` or `Xlong`."""
    return [
        name
        for name in names
        if any(_ANY[axis].fullmatch(re.sub("^[xy](?=l)", "", word)) for word in words(name))
    ]


def axis_order(name: str) -> tuple[str, str] | None:
    """The order that a name such as `lon_lat` or `XY` gives to two coordinates in one column."""
    lon, lat = (_ANY[axis].search(key(name)) for axis in PAIRS[0])
    if lon and lat:
        return ("lon", "lat") if lon.start() < lat.start() else ("lat", "lon")
    letters = "".join(word for word in words(name) if word in ("x", "y", "xy", "yx"))
    return {"xy": ("x", "y"), "yx": ("y", "x")}.get(letters)


def says_degrees(name: str) -> bool:
    return "°" in name or not _DEGREES.isdisjoint(words(name))


def _stems(name: str, axis: str) -> Iterator[tuple[str, str]]:
    """What stands before and after the axis in a name."""
    if re.search(r"[;|\t]", name) or len(name) > 80:  # a row that was split at the wrong mark
        return
    if axis in PAIRS[0]:
        text = key(name)
        yield from ((text[: m.start()], text[m.end() :]) for m in _ANY[axis].finditer(text))
        return
    parts = words(name)  # a single letter counts only as a word: max and may are no pair
    for i, word in enumerate(parts):
        if _ANY[axis].fullmatch(word):
            yield "".join(parts[:i]), "".join(parts[i + 1 :])
