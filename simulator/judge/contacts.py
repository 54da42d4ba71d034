"""Sorts out which contacts involved a robot, and names their bodies as a user would."""

from collections.abc import Iterable
from typing import NamedTuple

from simulator.description import names
from tasks.world.cell import Cell


class RobotContacts(NamedTuple):
    """Pairs of things that have touched, in alphabetical order."""

    of_links: tuple[tuple[str, str], ...]  # These include one robot touching another, even tool to tool.
    of_tools: tuple[tuple[str, str], ...]  # A tool, and something that is no part of a robot.


def robot_contacts(cell: Cell, touched: Iterable[tuple[str, str]]) -> RobotContacts:
    """Return those pairs of bodies in which one or both belong to a robot."""
    pieces = _robot_pieces(cell)
    of_links = []
    of_tools = []
    for pair in touched:
        kinds = [pieces[body].kind for body in pair if body in pieces]
        first, second = (pieces[body].label if body in pieces else body for body in pair)
        if kinds == ["tool"]:
            of_tools.append((first, second))
        elif kinds:
            of_links.append((first, second))
    return RobotContacts(tuple(sorted(of_links)), tuple(sorted(of_tools)))


class _Piece(NamedTuple):
    robot: str
    kind: str  # "base", "tool", or the name of a link.

    @property
    def label(self) -> str:
        return f"{self.robot}'s {self.kind}"


def _robot_pieces(cell: Cell) -> dict[str, _Piece]:
    """Return what each of the robots' bodies is. Users know the flange as the tool, also in a link's name."""
    pieces = {}
    for name, robot in cell.robots.items():
        pieces[names.base(name)] = _Piece(name, "base")
        for index, link in enumerate(robot.arm_model.links):
            pieces[names.link(name, index)] = _Piece(name, link.name.replace("flange", "tool"))
        for index, side in enumerate(robot.arm_model.side_links):
            pieces[names.side_link(name, index)] = _Piece(name, side.link.name)
        pieces[names.flange(name)] = _Piece(name, "tool")
    return pieces
