"""Works out what a job must reserve between its steps.

A job reserves everything that it has changed: a robot with a part in hand, a part that it has moved, a zone that its
arm stands in. If the job changes the thing back, the reservation ends there. If it never does, no reservation is made,
because the queue keeps every job that needs the thing waiting until this one ends.
"""

from collections import Counter
from collections.abc import Mapping
from typing import TypeAlias

from orchestrator.model.keys import Resource, StepNumber, in_order
from orchestrator.model.plan import Node

_Resources: TypeAlias = frozenset[Resource]


def with_reservations(steps: tuple[Node, ...], altered_after: Mapping[StepNumber, set[Resource]]) -> tuple[Node, ...]:
    """Return the steps with their `acquire` and `release` filled in.

    `altered_after` has, for each skill, the resources that are not as the job found them once it is done.
    """
    return _ReservationPlanner(altered_after).sequence(steps, frozenset(), frozenset())


class _ReservationPlanner:
    """In each method, `altered` is what is changed before the steps, and `reserved` is what is reserved around them."""

    def __init__(self, altered_after: Mapping[StepNumber, set[Resource]]) -> None:
        self._altered_after = altered_after

    def sequence(self, nodes: tuple[Node, ...], altered: _Resources, reserved: _Resources) -> tuple[Node, ...]:
        """Reserve each resource from the step that changes it to the step that changes it back."""
        altered_before = self._altered_between(nodes, altered)
        acquires: list[set[Resource]] = [set() for _ in nodes]
        releases: list[set[Resource]] = [set() for _ in nodes]
        changed_by: dict[Resource, int] = {}
        for index in range(len(nodes)):
            before = altered_before[index]
            after = altered_before[index + 1]
            changed_by |= dict.fromkeys(after - before, index)
            for resource in (before - after) & changed_by.keys():
                # A job's steps share such a resource, so one reservation of it is enough.
                if not (resource in reserved and resource.is_shared_within_job):
                    acquires[changed_by[resource]].add(resource)
                    releases[index].add(resource)

        planned = []
        in_force = reserved
        for node, before, acquire, release in zip(nodes, altered_before[:-1], acquires, releases, strict=True):
            in_force |= acquire
            node = self._with_inner_reservations(node, before, in_force.union(node.reserve))
            update = {"acquire": in_order([*acquire, *node.acquire]), "release": in_order([*release, *node.release])}
            planned.append(node.model_copy(update=update))
            in_force = (in_force - release) | reserved
        return tuple(planned)

    def _with_inner_reservations(self, node: Node, altered: _Resources, reserved: _Resources) -> Node:
        if node.kind == "parallel":
            return self._parallel(node, altered, reserved)
        return node.model_copy(update={"children": self.sequence(node.children, altered, reserved)})

    def _parallel(self, node: Node, altered: _Resources, reserved: _Resources) -> Node:
        """The whole group reserves what its branches share, and what one of them changes for another to change back."""
        altered_before = self._altered_between(node.children, altered)
        changed_back = frozenset[Resource]().union(*altered_before) - altered - altered_before[-1]
        users = Counter(resource for branch in node.children for resource in _used_by(branch))
        shared = {resource for resource, count in users.items() if count > 1 and resource.is_shared_within_job}
        for_group = in_order((changed_back | shared) - reserved)
        branches: list[Node] = []
        for branch, before in zip(node.children, altered_before[:-1], strict=True):
            branches += self.sequence((branch,), before, reserved.union(for_group))
        return node.model_copy(update={"children": tuple(branches), "acquire": for_group, "release": for_group})

    def _altered_between(self, nodes: tuple[Node, ...], altered: _Resources) -> list[_Resources]:
        """Return what is changed before each of these steps, and lastly what is changed after them all."""
        between = [altered]
        for node in nodes:
            skills = [inner for inner in node.walk(recoveries=False) if inner.kind == "skill"]
            if skills:
                altered = frozenset(self._altered_after.get(skills[-1].number, altered))
            between.append(altered)
        return between


def _used_by(node: Node) -> set[Resource]:
    return {resource for inner in node.walk() for option in inner.options for resource in option.uses}
