"""Works out what a job must keep to itself between its steps.

While a job has left something otherwise than it found it, such as a part in a gripper, a part on a fixture or an arm
inside a zone, no other job may use that thing. If the job puts it back, it holds the thing until then. If not, the
queue keeps the other jobs waiting for its end.
"""

from collections import Counter
from collections.abc import Mapping

from orchestrator.model.plan import Node, is_shared_within_job


def with_reservations(steps: tuple[Node, ...], altered: Mapping[str, set[str]]) -> tuple[Node, ...]:
    """`altered` has, for each skill by its number, the resources that are not as the job found them after it."""
    return _Reservations(altered).sequence(steps, frozenset(), frozenset())


class _Reservations:
    def __init__(self, altered: Mapping[str, set[str]]) -> None:
        self._altered = altered

    def sequence(self, nodes: tuple[Node, ...], before: frozenset[str], held: frozenset[str]) -> tuple[Node, ...]:
        """What is `held` already, and is shared within the job, needs no second hold."""
        afters = [before]
        for node in nodes:
            afters.append(self._after(node, afters[-1]))
        takes: list[set[str]] = [set() for _ in nodes]
        gives: list[set[str]] = [set() for _ in nodes]
        since: dict[str, int] = {}
        for index in range(len(nodes)):
            since |= dict.fromkeys(afters[index + 1] - afters[index], index)
            for resource in (afters[index] - afters[index + 1]) & since.keys():
                if not (resource in held and is_shared_within_job(resource)):
                    takes[since[resource]].add(resource)
                    gives[index].add(resource)
        done = []
        holding = set(held)
        for node, entry, take, give in zip(nodes, afters, takes, gives, strict=False):
            holding |= take
            node = self._node(node, entry, frozenset({*holding, *node.hold}))
            own = {"take": tuple(sorted({*take, *node.take})), "give": tuple(sorted({*give, *node.give}))}
            done.append(node.model_copy(update=own))
            holding = holding - give | held
        return tuple(done)

    def _after(self, node: Node, before: frozenset[str]) -> frozenset[str]:
        if node.kind == "skill":
            return frozenset(self._altered.get(node.number, before))
        last = next((child for child in reversed(node.children) if _moves(child)), None)
        return self._after(last, before) if last else before

    def _node(self, node: Node, before: frozenset[str], held: frozenset[str]) -> Node:
        if node.kind != "parallel":
            return node.model_copy(update={"children": self.sequence(node.children, before, held)})

        # The whole group takes what its branches share, and what one of them leaves for another to put back.
        users = Counter(
            each
            for child in node.children
            for each in {used for inner in child.walk() for option in inner.options for used in option.uses}
        )
        entries = [before]
        for child in node.children:
            entries.append(self._after(child, entries[-1]))
        passed_on = frozenset[str]().union(*entries) - before - entries[-1]
        shared = {each for each, count in users.items() if count > 1 and is_shared_within_job(each)}
        own = tuple(sorted((passed_on | shared) - held))
        branches = zip(node.children, entries, strict=False)
        children = tuple(self.sequence((child,), entry, held.union(own))[0] for child, entry in branches)
        return node.model_copy(update={"children": children, "take": own, "give": own})


def _moves(node: Node) -> bool:
    return node.kind == "skill" or any(map(_moves, node.children))
