"""Orders parallel branches where one of them leaves its arm parked in a zone.

A parked arm is in the way of any other that needs the zone. The earlier branches were planned without it there, so
they must go first.
"""

from collections.abc import Mapping

from orchestrator.model.keys import Resource, StepNumber
from orchestrator.model.plan import Node


def parking_last(
    branch: Node, zones: set[Resource], earlier: list[Node], altered_after: Mapping[StepNumber, set[Resource]]
) -> Node:
    """Return a branch that parks in `zones`, made to wait for the earlier branches whose other arms use them.

    A sequence waits as late as it can: just before the step from which on it stays in those zones.
    """
    robots = {resource for resource in branch.resources if resource.kind == "robot"}
    users = [other.number for other in earlier if _uses_with_other_robots(other, zones, robots)]
    if not users:
        return branch
    if branch.kind != "sequence":
        return branch.model_copy(update={"after": tuple(dict.fromkeys([*branch.after, *users]))})
    children = list(branch.children)
    parking = 0
    for index, child in enumerate(children):
        ends_clear = child.kind == "skill" and zones.isdisjoint(altered_after.get(child.number, zones))
        if ends_clear:
            parking = min(index + 1, len(children) - 1)
    children[parking] = parking_last(children[parking], zones, earlier, altered_after)
    return branch.model_copy(update={"children": tuple(children)})


def _uses_with_other_robots(branch: Node, zones: set[Resource], robots: set[Resource]) -> bool:
    options = (option for node in branch.walk() for option in node.options)
    return any(not zones.isdisjoint(option.uses) and robots.isdisjoint(option.uses) for option in options)
