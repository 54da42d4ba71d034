"""Arranges a directed graph in rows, from top to bottom, by Sugiyama's method. Nodes are numbered from zero."""

import itertools
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import isotonic_regression

Edge: TypeAlias = tuple[int, int]  # Its source and its target.

_SWEEPS = 12
_STRAIGHTENING_SWEEPS = 3  # The last few leave the order in each row as it is.
_MAX_BENDS = 20_000  # Past this, the longest edges get no lane of their own.
_LANE_PX = 7.0


class Point(NamedTuple):
    """Where a node's centre is."""

    x_px: float
    row: int


class Extent(NamedTuple):
    """The room that a node needs on each side of its centre."""

    left_px: float
    right_px: float


class Layout(NamedTuple):
    """Where each node is, and the points that each edge passes from its source's centre to its target's."""

    nodes: list[Point]
    routes: list[list[Point]]


def lay_out(extents: Sequence[Extent], edges: Sequence[Edge], roots: Sequence[int]) -> Layout:
    """Place nodes so that none overlap and most edges point down. The flow starts at `roots`."""
    order = _flow_order(len(extents), edges, roots)
    position = {node: index for index, node in enumerate(order)}
    downward = [(a, b) if position[a] < position[b] else (b, a) for a, b in edges]
    row_of = _rows(order, downward)
    all_extents = list(extents)
    chains = _add_bends(downward, row_of, all_extents)

    rows: list[list[int]] = [[] for _ in range(max(row_of, default=-1) + 1)]
    for node in [*order, *range(len(extents), len(all_extents))]:
        rows[row_of[node]].append(node)
    segments = [segment for chain in chains.values() for segment in itertools.pairwise(chain)]
    x_px = _positions_across([row for row in rows if row], all_extents, segments)

    points = list(map(Point, x_px, row_of))
    routes = []
    for edge, downward_edge in zip(edges, downward, strict=True):
        route = [points[node] for node in chains[downward_edge]]
        routes.append(route if edge == downward_edge else route[::-1])
    return Layout(points[: len(extents)], routes)


def _flow_order(count: int, edges: Sequence[Edge], roots: Sequence[int]) -> list[int]:
    """Return the nodes in an order that only edges which close a cycle run against. It is a depth-first search's."""
    successors: list[list[int]] = [[] for _ in range(count)]
    for source, target in edges:
        successors[source].append(target)
    finished = []
    seen = set()
    # The search starts at an extra node, which leads to the roots and then to every other node.
    stack = [(-1, iter([*roots, *range(count)]))]
    while stack:
        node, unvisited = stack[-1]
        successor = next((other for other in unvisited if other not in seen), None)
        if successor is None:
            finished.append(node)
            stack.pop()
        else:
            seen.add(successor)
            stack.append((successor, iter(successors[successor])))
    finished.pop()  # The extra node.
    return finished[::-1]


def _rows(order: list[int], downward: list[Edge]) -> list[int]:
    """Return a row for each node, such that every edge goes down by at least one."""
    below: list[list[int]] = [[] for _ in order]
    row_of = [0] * len(order)
    entering = [0] * len(order)
    for top, bottom in downward:
        below[top].append(bottom)
        entering[bottom] += 1
    for node in order:
        for lower in below[node]:
            row_of[lower] = max(row_of[lower], row_of[node] + 1)
    for node in reversed(order):  # Let a node sink wherever that shortens more edges than it stretches.
        if len(below[node]) > entering[node]:
            row_of[node] = min(row_of[lower] for lower in below[node]) - 1
    return row_of


def _add_bends(downward: list[Edge], row_of: list[int], extents: list[Extent]) -> dict[Edge, list[int]]:
    """Give each long edge a narrow extra node in every row that it passes, and return each edge's chain of nodes.

    The extra nodes are appended to `row_of` and `extents`.
    """

    def shortest_first(edge: Edge) -> tuple[int, Edge]:
        top, bottom = edge
        return row_of[bottom] - row_of[top], edge

    most_nodes = len(extents) + _MAX_BENDS
    chains = {}
    for top, bottom in sorted(set(downward), key=shortest_first):
        passed_rows = range(row_of[top] + 1, row_of[bottom]) if len(extents) < most_nodes else range(0)
        bends = range(len(extents), len(extents) + len(passed_rows))
        chains[top, bottom] = [top, *bends, bottom]
        extents += [Extent(_LANE_PX, _LANE_PX)] * len(passed_rows)
        row_of += passed_rows
    return chains


def _positions_across(rows: list[list[int]], extents: list[Extent], segments: list[Edge]) -> list[float]:
    """Return each node's x. Sweeps go down and up in turn, and each draws the nodes towards their neighbours."""
    above: list[list[int]] = [[] for _ in extents]
    below: list[list[int]] = [[] for _ in extents]
    for top, bottom in segments:
        above[bottom].append(top)
        below[top].append(bottom)
    both = [upper + lower for upper, lower in zip(above, below, strict=True)]
    x_px = [0.0] * len(extents)

    def settle(row: list[int], neighbours: list[list[int]], reorder: bool) -> None:
        wanted_px = {node: fmean([x_px[other] for other in neighbours[node] or [node]]) for node in row}
        if reorder:
            row.sort(key=wanted_px.__getitem__)
        # Less the room that must lie before each node, the nearest places that do not overlap are an increasing fit.
        gaps_px = [extents[left].right_px + extents[right].left_px for left, right in itertools.pairwise(row)]
        packed_px = np.cumsum([0, *gaps_px])
        fitted_px = isotonic_regression([wanted_px[node] for node in row] - packed_px).x + packed_px
        for node, node_px in zip(row, fitted_px.tolist(), strict=True):
            x_px[node] = node_px

    for sweep in range(_SWEEPS):
        upward = sweep % 2 == 1
        neighbours = below if upward else above
        if sweep >= _SWEEPS // 2:
            neighbours = both
        for row in reversed(rows) if upward else rows:
            settle(row, neighbours, reorder=sweep < _SWEEPS - _STRAIGHTENING_SWEEPS)
    left_px = min((node_px - extent.left_px for node_px, extent in zip(x_px, extents, strict=True)), default=0.0)
    return [node_px - left_px for node_px in x_px]
