"""XML that is safe to hand to another reader: it has no entities, and links to nothing."""

from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from sensorjax.io._messages import InputError, note
from sensorjax.io.formats import limits

# What points outside the file, or is a picture that GDAL would read as a polygon.
_DROPPED = {
    *("NetworkLink", "NetworkLinkControl", "Link", "Url", "link", "styleUrl", "Style", "StyleMap"),
    *("GroundOverlay", "ScreenOverlay", "PhotoOverlay"),
}
# GDAL picks its driver by the start of a file. It must see the root there, and nothing else.
_PADDING = " " * 2**16


def refuse_entities(head: bytes, source: str) -> None:
    """Refuse XML that declares a document type, which is where entities are defined.

    `head` is the start of a file. If it is XML, its root must begin there.
    """
    parser = _parser(source)
    elements = []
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
    """The root's name, which is `kml` or `gpx`, and the document without its links."""
    parser = _parser(source, "UTF-8")
    pieces = []
    path = []
    root = ""
    dropping = 0
    links = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal root, dropping, links
        path.append(name := name.removeprefix("kml:"))
        limits.check(len(path), limits.NESTING, "levels of nesting", source)
        links += name == "NetworkLink"
        if dropping or (root and name in _DROPPED):
            dropping += 1
        elif not root:
            if (root := name) not in ("kml", "gpx"):
                raise not_a_map(source)
            pieces.append(f'<?xml version="1.0" encoding="UTF-8"?>\n<{root}>{_PADDING}')
        else:
            if name == "Placemark":  # its id is the document's own, and would hide its name
                attributes = {}
            if "schemaUrl" in attributes:
                attributes["schemaUrl"] = "#" + attributes["schemaUrl"].rpartition("#")[2]
            written = "".join(f" {key}={quoteattr(value)}" for key, value in attributes.items())
            pieces.append(f"<{name}{written}>")

    def end(_: str) -> None:
        nonlocal dropping
        name = path.pop()
        if dropping:
            dropping -= 1
        else:
            pieces.append(f"</{name}>")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = lambda data: dropping or pieces.append(escape(data))
    limits.check_memory(limits.CELL_BYTES * 2 * text.count("<") + 6 * len(text), source)
    try:
        parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        if not root:
            raise not_a_map(source) from None
        raise InputError(
            f"{source}, line {error.lineno} is not valid XML: {expat.ErrorString(error.code)}."
        ) from None
    if links:
        note(f"{source} links to other files, which are not followed. Name such a file yourself.")
    return root, "".join(pieces).encode()


def not_a_map(source: str) -> InputError:
    return InputError(
        f"{source} is XML or a web page, and neither KML nor GPX. Save the data as CSV, .xlsx or "
        "GeoJSON."
    )


def _parser(source: str, encoding: str | None = None) -> expat.XMLParserType:
    def refuse(name: str, *_: object) -> None:
        if name.lower() == "html":
            raise not_a_map(source)
        raise InputError(
            f"{source} has a DOCTYPE, whose entities could expand without limit or name other "
            "files. Save it without one."
        )

    parser = expat.ParserCreate(encoding)
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse
    return parser
