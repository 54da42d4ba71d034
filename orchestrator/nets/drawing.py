"""Draws a net and its initial marking, as DOT for Graphviz or as a finished SVG."""

import itertools
import math
import textwrap
from collections import Counter
from html import escape
from typing import Literal, NamedTuple

from orchestrator.nets.layout import Edge, Extent, Point, lay_out
from orchestrator.nets.net import Net
from orchestrator.nets.xml_tree import printable

# All lengths in this module are in pixels.
_RADIUS = 14
_BAR_HEIGHT = 9
_ROW_HEIGHT = 64
_MARGIN = 24
_LETTER_WIDTH = 7.3
_LINE_HEIGHT = 13

_BUSY_PLACE = 6  # A place with more transitions than this is drawn again beside each, to spare the long arcs.
_MOST_TOKENS_INSIDE = 999  # A larger count does not fit in its circle, and follows the place's name.
_LABEL_LETTERS = 26  # A longer label is wrapped.
_STYLE = (
    "text{font:12px 'DejaVu Sans Mono',Menlo,Consolas,monospace;fill:#111}"
    "circle{fill:#fff;stroke:#222;stroke-width:1.4}.marked{fill:#ffe9a8}.copy{stroke-dasharray:4 2}"
    ".count{text-anchor:middle;font-weight:bold}.transition,.token{fill:#222}"
    ".arc{fill:none;stroke:#678;stroke-width:1.2;marker-end:url(#head)}"
)


def to_dot(net: Net[str]) -> str:
    """Return the net in Graphviz's language, which leaves the layout to that program."""
    place_ids = {place: f"p{index}" for index, place in enumerate(net.places)}
    lines = [f"digraph {_dot_quoted(net.name)} {{"]
    for place, place_id in place_ids.items():
        tokens = net.initial.get(place) or ""
        lines.append(f'  {place_id} [shape=circle, label="{tokens}", xlabel={_dot_quoted(place)}];')
    for index, transition in enumerate(net.transitions):
        lines.append(f"  t{index} [shape=box, label={_dot_quoted(transition.name)}];")
        arcs = [(f"{place_ids[place]} -> t{index}", weight) for place, weight in transition.takes.items()]
        arcs += [(f"t{index} -> {place_ids[place]}", weight) for place, weight in transition.gives.items()]
        lines += [f"  {arc};" if weight == 1 else f'  {arc} [label="{weight}"];' for arc, weight in arcs]
    return "\n".join([*lines, "}\n"])


def _dot_quoted(text: str) -> str:
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return f'"{escaped}"'


class _Node(NamedTuple):
    """One shape in the drawing. A "copy" is one of several circles that stand for the same busy place."""

    kind: Literal["place", "copy", "transition"]
    name: str
    tokens: int = 0

    @property
    def label_lines(self) -> list[str]:
        text = printable(self.name)
        if self.tokens > _MOST_TOKENS_INSIDE:
            text += f" ({self.tokens:,})"
        return textwrap.wrap(text, max(_LABEL_LETTERS, len(text) // 2), break_on_hyphens=False) or [""]

    @property
    def extent(self) -> Extent:
        """The label is on the right."""
        return Extent(_RADIUS + 6.0, _RADIUS + 10 + _LETTER_WIDTH * max(map(len, self.label_lines)))


def to_svg(net: Net[str]) -> str:
    """Return a drawing of the net, in which the flow runs down from the marked places."""
    nodes, arcs = _graph(net)
    extents = [node.extent for node in nodes]
    layout = lay_out(extents, list(arcs), roots=[index for index, node in enumerate(nodes) if node.tokens])
    title = printable(net.name)
    notes = [title]
    if any(node.kind == "copy" for node in nodes):
        notes.append("Dashed circles with the same name are one place.")
    right_ends = [point.x_px + extent.right_px for point, extent in zip(layout.nodes, extents, strict=True)]
    right_ends += [point.x_px for route in layout.routes for point in route]
    right_ends += [_LETTER_WIDTH * len(note) for note in notes]
    width = max(right_ends) + 2 * _MARGIN
    height = _ROW_HEIGHT * (max((point.row for point in layout.nodes), default=0) + 2)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height}"'
        f' viewBox="0 0 {width:.0f} {height}">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style>",
        '<marker id="head" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="6" markerHeight="6" orient="auto">'
        '<path d="M0 0L8 4L0 8z" fill="#678"/></marker>',
        '<rect width="100%" height="100%" fill="#fff"/>',
        *(_text(_MARGIN, _MARGIN + _LINE_HEIGHT * index, note) for index, note in enumerate(notes)),
    ]
    for ((source, target), weight), route in zip(arcs.items(), layout.routes, strict=True):
        parts.append(_arc(nodes[source], nodes[target], route, weight, two_way=(target, source) in arcs))
    parts += [_shape(node, *_pixels(point)) for node, point in zip(nodes, layout.nodes, strict=True)]
    return "\n".join([*parts, "</svg>\n"])


def _graph(net: Net[str]) -> tuple[list[_Node], dict[Edge, int]]:
    """Return the shapes to draw, and the weight of each arc between them."""
    uses = Counter(place for transition in net.transitions for place in transition.takes | transition.gives)
    drawn_once = [place for place in net.places if uses[place] <= _BUSY_PLACE]
    nodes = [_Node("place", place, net.initial.get(place, 0)) for place in drawn_once]
    node_of_place = {place: index for index, place in enumerate(drawn_once)}

    def node_for(place: str) -> int:
        if place in node_of_place:
            return node_of_place[place]
        nodes.append(_Node("copy", place, net.initial.get(place, 0)))
        return len(nodes) - 1

    arcs = {}
    for transition in net.transitions:
        bar = len(nodes)
        nodes.append(_Node("transition", transition.name))
        for place, weight in transition.takes.items():
            arcs[node_for(place), bar] = weight
        for place, weight in transition.gives.items():
            arcs[bar, node_for(place)] = weight
    return nodes, arcs


def _pixels(point: Point) -> tuple[float, float]:
    """The first row is a little over one row down, below the notes."""
    return _MARGIN + point.x_px, _ROW_HEIGHT * (point.row + 1.25)


def _text(x: float, y: float, text: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}"{attributes}>{escape(text)}</text>'


def _shape(node: _Node, x: float, y: float) -> str:
    """Return a bar or a circle with its label."""
    if node.kind == "transition":
        corner = f'x="{x - _RADIUS:.1f}" y="{y - _BAR_HEIGHT / 2:.1f}"'
        shape = f'<rect class="transition" {corner} width="{2 * _RADIUS}" height="{_BAR_HEIGHT}"/>'
    else:
        shape = _circle(node, x, y)
    lines = node.label_lines
    top = y + 4 - _LINE_HEIGHT * (len(lines) - 1) / 2
    label = "".join(_text(x + _RADIUS + 4, top + _LINE_HEIGHT * index, line) for index, line in enumerate(lines))
    return f"<g><title>{escape(printable(node.name))}</title>{shape}{label}</g>"


def _circle(node: _Node, x: float, y: float) -> str:
    """Return a place, with a dot for one token or a count for several."""
    centre = f'cx="{x:.1f}" cy="{y:.1f}"'
    classes = f"{node.kind} marked" if node.tokens else node.kind
    circle = f'<circle class="{classes}" {centre} r="{_RADIUS}"/>'
    if not node.tokens:
        return circle
    if node.tokens == 1:
        return circle + f'<circle class="token" {centre} r="3.5"/>'
    count = str(node.tokens) if node.tokens <= _MOST_TOKENS_INSIDE else "…"
    return circle + _text(x, y + 4, count, ' class="count"')


def _arc(source: _Node, target: _Node, route: list[Point], weight: int, two_way: bool) -> str:
    """Return an arrow along a route, with its weight if that is not one."""
    down = math.copysign(1, route[-1].row - route[0].row)
    aside = 4 * down if two_way else 0.0  # Two arcs that join the same nodes keep apart.
    points = [(x + aside, y) for x, y in map(_pixels, route)]
    points[0] = _on_outline(source, points[0], points[1], aside, facing=down)
    points[-1] = _on_outline(target, points[-1], points[-2], aside, facing=-down)
    start_x, start_y = points[0]
    path = f"M{start_x:.1f} {start_y:.1f}"
    for (x0, y0), (x1, y1) in itertools.pairwise(points):
        # Sideways travel stays between the rows, clear of the labels.
        path += f"C{x0:.1f} {y0 + 0.7 * (y1 - y0):.1f} {x1:.1f} {y0 + 0.3 * (y1 - y0):.1f} {x1:.1f} {y1:.1f}"
    arc = f'<path class="arc" d="{path}"/>'
    if weight == 1:
        return arc
    next_x, next_y = points[1]
    anchor = ' text-anchor="end"' if down < 0 else ""
    return arc + _text((start_x + next_x) / 2 + 4 * down, (start_y + next_y) / 2, str(weight), anchor)


def _on_outline(
    node: _Node, centre: tuple[float, float], neighbour: tuple[float, float], aside: float, facing: float
) -> tuple[float, float]:
    """Return where an arc meets a node: on its top or bottom, and a little towards the side that it comes from."""
    x, y = centre
    neighbour_x, _ = neighbour
    lean = 8 * math.tanh((neighbour_x - x) / 80)
    reach = _BAR_HEIGHT / 2 if node.kind == "transition" else math.sqrt(_RADIUS**2 - (lean + aside) ** 2)
    return x + lean, y + facing * reach
