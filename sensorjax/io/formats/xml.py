"""XML that is safe to hand to another reader: it has no entities, and links to nothing."""

import re
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from sensorjax.io._messages import InputError, note
from sensorjax.io.formats import limits

_ROOTS = ("kml", "gpx", "osm")
_START = re.compile(r"\s*<(\?xml|!doctype|!--|html|kml|gpx|osm|OGRVRT)", re.IGNORECASE)
_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
_DECLARATION_BYTES = 200
"""An encoding is looked for in this many of the first bytes."""

_LINKS = {"NetworkLink", "NetworkLinkControl", "Link", "Url", "link"}
_STYLES = {"styleUrl", "Style", "StyleMap"}
_PICTURES = {"GroundOverlay", "ScreenOverlay", "PhotoOverlay"}
_DROPPED = _LINKS | _STYLES | _PICTURES
"""These point outside the file, or are pictures that GDAL would read as polygons."""

_PADDING = " " * 2**16
"""GDAL picks its driver by the start of a file. It must see the root there, and nothing else."""
_TAG_COST_IN_CELLS = 2
"""A tag takes the memory of about this many cells."""


def is_xml(text: str) -> bool:
    """Whether text begins as XML or a web page does."""
    return _START.match(text) is not None


def declared_encoding(data: bytes) -> str | None:
    """Read the encoding that a file's XML declaration names, if it has one."""
    match = _DECLARED_ENCODING.match(data[:_DECLARATION_BYTES])
    if match is None:
        return None
    return match[1].decode()


def refuse_entities(head: bytes, source: str) -> None:
    """Refuse XML that declares a document type, which is where entities are defined.

    `head` is the start of a file. If it is XML, its root must begin there.
    """
    elements = []
    parser = _safe_parser(source)
    parser.StartElementHandler = lambda name, _: elements.append(name)
    try:
        parser.Parse(head, False)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError):  # a picture, say, which nobody will parse
        return

    if not elements and len(head) >= limits.XML_HEAD:
        raise InputError(f"{source} has XML with an overlong prologue. Save it again.")


def cleaned(text: str, source: str) -> tuple[str, bytes]:
    """Copy KML, GPX or OpenStreetMap's XML without links. Returns the root's name, and the copy."""
    cells = _TAG_COST_IN_CELLS * text.count("<")
    limits.check_memory(limits.CELL_BYTES * cells + limits.CHARACTER_BYTES * len(text), source)

    copier = _Copier(source)
    parser = _safe_parser(source, "UTF-8")
    parser.StartElementHandler = copier.start
    parser.EndElementHandler = copier.end
    parser.CharacterDataHandler = copier.characters
    try:
        parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        if not copier.root:
            raise _not_a_map(source) from None
        raise InputError(
            f"{source}, line {error.lineno} is not valid XML: {expat.ErrorString(error.code)}."
        ) from None

    if copier.has_network_links:
        note(f"{source} links to other files, which are not followed. Name such a file yourself.")
    return copier.root, "".join(copier.pieces).encode()


class _Copier:
    """Handlers for a parser, which write the document again without the dropped elements."""

    def __init__(self, source: str) -> None:
        self.root = ""
        self.pieces: list[str] = []
        self.has_network_links = False

        self._source = source
        self._open_elements: list[str] = []
        self._depth_in_dropped = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.removeprefix("kml:")
        self._open_elements.append(name)
        limits.check(len(self._open_elements), limits.NESTING, "levels of nesting", self._source)
        if name == "NetworkLink":
            self.has_network_links = True

        is_deleted = attributes.get("action") == "delete"  # as editors of OpenStreetMap mark it
        if not self.root:
            self._start_root(name)
        elif self._depth_in_dropped or name in _DROPPED or is_deleted:
            self._depth_in_dropped += 1
        else:
            self.pieces.append(_start_tag(name, attributes))

    def end(self, _: str) -> None:
        name = self._open_elements.pop()
        if self._depth_in_dropped:
            self._depth_in_dropped -= 1
        else:
            self.pieces.append(f"</{name}>")

    def characters(self, text: str) -> None:
        if not self._depth_in_dropped:
            self.pieces.append(escape(text))

    def _start_root(self, name: str) -> None:
        if name not in _ROOTS:
            raise _not_a_map(self._source)
        self.root = name
        self.pieces.append(f'<?xml version="1.0" encoding="UTF-8"?>\n<{name}>{_PADDING}')


def _start_tag(name: str, attributes: dict[str, str]) -> str:
    """Write a start tag, in which a schema can only be one in the document itself."""
    # A placemark's id is the document's own, and would hide its name.
    if name == "Placemark" or not attributes:
        return f"<{name}>"

    if "schemaUrl" in attributes:
        _, _, schema = attributes["schemaUrl"].rpartition("#")
        attributes["schemaUrl"] = f"#{schema}"
    written = " ".join(f"{key}={quoteattr(value)}" for key, value in attributes.items())
    return f"<{name} {written}>"


def _safe_parser(source: str, encoding: str | None = None) -> expat.XMLParserType:
    """Make a parser that refuses any document type."""

    def refuse(name: str, *_: object) -> None:
        if name.lower() == "html":
            raise _not_a_map(source)
        raise InputError(
            f"{source} has a DOCTYPE, whose entities could expand without limit or name other "
            "files. Save it without one."
        )

    parser = expat.ParserCreate(encoding)
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse
    return parser


def _not_a_map(source: str) -> InputError:
    return InputError(
        f"{source} is XML or a web page, and neither KML, GPX nor OpenStreetMap's. Save the data "
        "as CSV, .xlsx or GeoJSON."
    )
