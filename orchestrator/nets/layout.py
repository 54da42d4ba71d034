"""Arranges a directed graph in rows, from top to bottom, by Sugiyama's method."""

import itertools
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import isotonic_regression

Point: TypeAlias = tuple[float, int]  # Across, and the row.

_SWEEPS = 12
_MAX_BENDS = 20_000  # Past this, the longest edges get no lane of their own.
_LANE = 7.0


class Layout(NamedTuple):
    nodes: list[Point]
    routes: list[list[Point]]  # Each from its source's centre to its target's.


def lay_out(extents: Sequence[tuple[float, float]], edges: Sequence[tuple[int, int]], roots: Sequence[int]) -> Layout:
    """Place nodes that need `extents` of room to their left and right. The flow starts at `roots`."""
    order = _flow_order(len(extents), edges, roots)
    position = {node: index for index, node in enumerate(order)}
    downward = [(a, b) if position[a] < position[b] else (b, a) for a, b in edges]
    row_of = _rows(order, downward)

    # A long edge bends at a narrow extra node in each row that it passes.
    room = list(extents)
    chains = {}
    for top, bottom in sorted(set(downward), key=lambda edge: (row_of[edge[1]] - row_of[edge[0]], edge)):
        passed = range(row_of[top] + 1, row_of[bottom]) if len(room) < len(extents) + _MAX_BENDS else range(0)
        chains[top, bottom] = [top, *range(len(room), len(room) + len(passed)), bottom]
        room += [(_LANE, _LANE)] * len(passed)
        row_of += passed
    above: list[list[int]] = [[] for _ in room]
    below: list[list[int]] = [[] for _ in room]
    for chain in chains.values():
        for top, bottom in itertools.pairwise(chain):
            above[bottom].append(top)
            below[top].append(bottom)
    rows: list[list[int]] = [[] for _ in range(max(row_of, default=-1) + 1)]
    for node in [*order, *range(len(extents), len(room))]:
        rows[row_of[node]].append(node)

    across = _across([row for row in rows if row], room, above, below)
    points = list(zip(across, row_of, strict=True))
    routes = [chains[down] if down == edge else chains[down][::-1] for edge, down in zip(edges, downward, strict=True)]
    return Layout(points[: len(extents)], [[points[node] for node in route] for route in routes])


def _flow_order(count: int, edges: Sequence[tuple[int, int]], roots: Sequence[int]) -> list[int]:
    """Return the nodes in an order that only edges which close a cycle run against."""
    successors: list[list[int]] = [[] for _ in range(count)]
    for source, target in edges:
        successors[source].append(target)
    finished = []
    seen = set()
    stack = [(-1, iter([*roots, *range(count)]))]
    while stack:
        if (node := next((each for each in stack[-1][1] if each not in seen), None)) is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(node)
            stack.append((node, iter(successors[node])))
    return finished[-2::-1]


def _rows(order: list[int], downward: list[tuple[int, int]]) -> list[int]:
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


def _across(
    rows: list[list[int]], room: list[tuple[float, float]], above: list[list[int]], below: list[list[int]]
) -> list[float]:
    """Draw each node towards its neighbours: first changing the order in each row, then only straightening."""
    across = [0.0] * len(room)
    both = [upper + lower for upper, lower in zip(above, below, strict=True)]

    def settle(row: list[int], neighbours: list[list[int]], reorder: bool) -> None:
        wanted = {node: fmean([across[other] for other in neighbours[node] or [node]]) for node in row}
        if reorder:
            row.sort(key=wanted.__getitem__)
        # Less the room that must lie before each, the nearest places that do not overlap are an increasing fit.
        packed = np.cumsum([0, *(room[left][1] + room[right][0] for left, right in itertools.pairwise(row))])
        fitted = isotonic_regression([wanted[node] for node in row] - packed).x + packed
        for node, value in zip(row, fitted.tolist(), strict=True):
            across[node] = value

    for sweep in range(_SWEEPS):
        for row in rows[:: -1 if sweep % 2 else 1]:
            settle(row, both if sweep >= _SWEEPS // 2 else below if sweep % 2 else above, sweep < _SWEEPS - 3)
    left = min((value - extent[0] for value, extent in zip(across, room, strict=True)), default=0.0)
    return [value - left for value in across]
