"""Mends WKT whose brackets do not pair up, as some exporters write it."""

import re
from collections.abc import Iterator

MAX_MENDED_TOKENS = 400

TOKEN = re.compile(r'"[^"]*"|(\w+)\s*\[|\]')
LINEAR_UNIT = re.compile(
    r'UNIT\s*\[\s*"[^"]*(?:met|f[eo]+t|ft)[^"]*"\s*,\s*(\d+\.?\d*)', re.IGNORECASE
)
VERTICAL_PART = re.compile(r"VERT_?(?:CS|CRS)\s*\[", re.IGNORECASE)

SYSTEMS = {"PROJCS", "GEOGCS", "GEOCCS", "VERT_CS", "VERTCS", "LOCAL_CS"}
# Where WKT 1 allows a node. AUTHORITY may stand anywhere.
PARENTS = {
    "PROJCS": {"", "COMPD_CS"},
    "GEOGCS": {"", "COMPD_CS", "PROJCS"},
    "VERT_CS": {"", "COMPD_CS"},
    "VERT_DATUM": {"VERT_CS"},
    "DATUM": {"GEOGCS", "GEOCCS", "VERTCS"},
    "SPHEROID": {"DATUM"},
    "TOWGS84": {"DATUM"},
    "PRIMEM": {"GEOGCS", "GEOCCS"},
    "PROJECTION": {"PROJCS"},
    "PARAMETER": {"PROJCS", "VERTCS"},
    "UNIT": SYSTEMS,
    "AXIS": SYSTEMS,
}


def balanced(wkt: str) -> str:
    """Return the text with one closing bracket less or more, if that makes the brackets pair up."""
    tokens = list(TOKEN.finditer(wkt))
    closers = [token.start() for token in tokens if token[0] == "]"]
    excess = len(closers) - sum(1 for token in tokens if token[1])
    if not excess or not closers or len(tokens) > MAX_MENDED_TOKENS:
        return wkt
    if abs(excess) > 1:
        return wkt + "]" * -excess if excess < 0 else wkt[: closers[-excess - 1] + 1]
    return min(_variants(wkt, closers, excess), key=_misplaced_nodes)


def stated_units(wkt: str) -> tuple[float | None, float | None]:
    """Return the horizontal and vertical unit in metres, from WKT that PROJ cannot read."""
    horizontal, vertical, *_ = *VERTICAL_PART.split(wkt), ""
    found = [LINEAR_UNIT.findall(part) for part in (horizontal, vertical)]
    first, second = (float(sizes[-1]) if sizes else None for sizes in found)
    return first, second


def _variants(wkt: str, closers: list[int], excess: int) -> Iterator[str]:
    if excess > 0:
        yield from (wkt[:at] + wkt[at + 1 :] for at in reversed(closers))
    else:
        yield wkt + "]"
        commas = [match.start() for match in re.finditer(r",\s*\w+\s*\[", wkt)]
        yield from (f"{wkt[:at]}]{wkt[at:]}" for at in reversed(commas))


def _misplaced_nodes(wkt: str) -> int:
    stack: list[tuple[str, set[str]]] = [("", set())]  # each open node, and its children so far
    faults = 0
    for token in TOKEN.finditer(wkt):
        if token[1]:
            name, (parent, siblings) = token[1].upper(), stack[-1]
            faults += parent not in PARENTS.get(name, {parent})
            faults += name in siblings and name not in {"PARAMETER", "AXIS"}
            faults += bool(siblings) and not parent  # a second root
            siblings.add(name)
            stack.append((name, set()))
        elif token[0] == "]" and len(stack) > 1:
            stack.pop()
    return faults
