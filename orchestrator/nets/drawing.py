"""Draws a net and its initial marking, as DOT for Graphviz or as a finished SVG."""

import itertools
import math
import textwrap
from collections import Counter
from html import escape
from typing import Literal, NamedTuple

from orchestrator.nets.layout import Point, lay_out
from orchestrator.nets.net import Net
from orchestrator.nets.xml_tree import printable

# In pixels.
_RADIUS = 14
_BAR_HEIGHT = 9
_ROW = 64
_MARGIN = 24
_LETTER = 7.3
_LINE = 13
_BUSY_PLACE = 6  # A place with more transitions than this is drawn again beside each, to spare the long arcs.
_STYLE = (
    "text{font:12px 'DejaVu Sans Mono',Menlo,Consolas,monospace;fill:#111}"
    "circle{fill:#fff;stroke:#222;stroke-width:1.4}.marked{fill:#ffe9a8}.copy{stroke-dasharray:4 2}"
    ".count{text-anchor:middle;font-weight:bold}.transition,.token{fill:#222}"
    ".arc{fill:none;stroke:#678;stroke-width:1.2;marker-end:url(#head)}"
)


def to_dot(net: Net) -> str:
    def quoted(text: str) -> str:
        return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'

    ids = {place: f"p{index}" for index, place in enumerate(net.places)}
    lines = [f"digraph {quoted(net.name)} {{"]
    for place, own in ids.items():
        lines.append(f'  {own} [shape=circle, label="{net.initial.get(place) or ""}", xlabel={quoted(place)}];')
    for index, transition in enumerate(net.transitions):
        lines.append(f"  t{index} [shape=box, label={quoted(transition.name)}];")
        arcs = [(f"{ids[place]} -> t{index}", weight) for place, weight in transition.takes.items()]
        arcs += [(f"t{index} -> {ids[place]}", weight) for place, weight in transition.gives.items()]
        lines += [f"  {arc};" if weight == 1 else f'  {arc} [label="{weight}"];' for arc, weight in arcs]
    return "\n".join([*lines, "}\n"])


class _Node(NamedTuple):
    kind: Literal["place", "copy", "transition"]
    name: str
    tokens: int = 0

    @property
    def lines(self) -> list[str]:
        text = printable(self.name) + (f" ({self.tokens:,})" if self.tokens > 999 else "")
        return textwrap.wrap(text, max(26, len(text) // 2), break_on_hyphens=False) or [""]


def to_svg(net: Net) -> str:
    nodes, arcs = _graph(net)
    extents = [(_RADIUS + 6.0, _RADIUS + 10 + _LETTER * max(map(len, node.lines))) for node in nodes]
    layout = lay_out(extents, list(arcs), [index for index, node in enumerate(nodes) if node.tokens])
    notes = [printable(net.name)]
    if any(node.kind == "copy" for node in nodes):
        notes.append("Dashed circles with the same name are one place.")
    rights = [x + extent[1] for (x, _), extent in zip(layout.nodes, extents, strict=True)]
    rights += [x for route in layout.routes for x, _ in route] + [_LETTER * len(note) for note in notes]
    width = max(rights) + 2 * _MARGIN
    height = _ROW * (max((row for _, row in layout.nodes), default=0) + 2)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height}"'
        f' viewBox="0 0 {width:.0f} {height}">',
        f"<title>{escape(notes[0])}</title><style>{_STYLE}</style>",
        '<marker id="head" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6" orient="auto">'
        '<path d="M0 0L8 4L0 8z" fill="#678"/></marker>',
        '<rect width="100%" height="100%" fill="#fff"/>',
        *(_text(_MARGIN, _MARGIN + _LINE * index, note) for index, note in enumerate(notes)),
    ]
    for ((source, target), weight), route in zip(arcs.items(), layout.routes, strict=True):
        parts.append(_arc(nodes[source], nodes[target], route, weight, (target, source) in arcs))
    parts += [_shape(node, *_pixels(point)) for node, point in zip(nodes, layout.nodes, strict=True)]
    return "\n".join([*parts, "</svg>\n"])


def _graph(net: Net) -> tuple[list[_Node], dict[tuple[int, int], int]]:
    """Return what to draw, and the weight of each arc."""
    uses = Counter(place for each in net.transitions for place in each.takes | each.gives)
    single = [place for place in net.places if uses[place] <= _BUSY_PLACE]
    nodes = [_Node("place", place, net.initial.get(place, 0)) for place in single]
    index_of = {place: index for index, place in enumerate(single)}
    arcs = {}
    for transition in net.transitions:
        own = len(nodes)
        nodes.append(_Node("transition", transition.name))
        for side, outward in ((transition.takes, False), (transition.gives, True)):
            for place, weight in side.items():
                if (other := index_of.get(place, len(nodes))) == len(nodes):
                    nodes.append(_Node("copy", place, net.initial.get(place, 0)))
                arcs[(own, other) if outward else (other, own)] = weight
    return nodes, arcs


def _pixels(point: Point) -> tuple[float, float]:
    return _MARGIN + point[0], _ROW * (point[1] + 1.25)


def _text(x: float, y: float, text: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}"{attributes}>{escape(text)}</text>'


def _shape(node: _Node, x: float, y: float) -> str:
    if node.kind == "transition":
        corner = f'x="{x - _RADIUS:.1f}" y="{y - _BAR_HEIGHT / 2:.1f}"'
        shape = f'<rect class="transition" {corner} width="{2 * _RADIUS}" height="{_BAR_HEIGHT}"/>'
    else:
        centre = f'cx="{x:.1f}" cy="{y:.1f}"'
        shape = f'<circle class="{node.kind}{" marked" if node.tokens else ""}" {centre} r="{_RADIUS}"/>'
        if node.tokens == 1:
            shape += f'<circle class="token" {centre} r="3.5"/>'
        elif node.tokens:
            shape += _text(x, y + 4, str(node.tokens) if node.tokens <= 999 else "…", ' class="count"')
    top = y + 4 - _LINE * (len(node.lines) - 1) / 2
    label = "".join(_text(x + _RADIUS + 4, top + _LINE * index, line) for index, line in enumerate(node.lines))
    return f"<g><title>{escape(printable(node.name))}</title>{shape}{label}</g>"


def _arc(source: _Node, target: _Node, route: list[Point], weight: int, two_way: bool) -> str:
    points = list(map(_pixels, route))
    down = math.copysign(1, points[-1][1] - points[0][1])
    # Arcs meet a node on the side they come from, and two that join the same nodes keep apart.
    aside = 4 * down if two_way else 0.0
    points = [(x + aside, y) for x, y in points]
    for end, neighbour, node, facing in ((0, 1, source, down), (-1, -2, target, -down)):
        x, y = points[end]
        lean = 8 * math.tanh((points[neighbour][0] - x) / 80)
        reach = _BAR_HEIGHT / 2 if node.kind == "transition" else math.sqrt(_RADIUS**2 - (lean + aside) ** 2)
        points[end] = x + lean, y + facing * reach
    path = f"M{points[0][0]:.1f} {points[0][1]:.1f}"
    for (x0, y0), (x1, y1) in itertools.pairwise(points):
        # Sideways travel stays between the rows, clear of the labels.
        path += f"C{x0:.1f} {y0 + 0.7 * (y1 - y0):.1f} {x1:.1f} {y0 + 0.3 * (y1 - y0):.1f} {x1:.1f} {y1:.1f}"
    arc = f'<path class="arc" d="{path}"/>'
    if weight == 1:
        return arc
    (x0, y0), (x1, y1) = points[:2]
    return arc + _text((x0 + x1) / 2 + 4 * down, (y0 + y1) / 2, str(weight), ' text-anchor="end"' if down < 0 else "")
