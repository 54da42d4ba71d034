"""The default dispatch policy: by priority, then first come, first served, and nothing starves."""

from orchestrator.model.keys import CellMarking, CellTransition, KeptZone, Place, Resource, RobotPlace, is_signal
from orchestrator.scheduling.policy import Choice, Contender, Situation
from tasks.core.errors import FAILURES

PATIENCE = 8  # A step that has been passed over this often is starving, and goes before all others.


class FirstComePolicy:
    """Goes through the contenders in order, and starts the first that can start without delaying one before it."""

    def __init__(self) -> None:
        # How often each contender has lost a resource to another. The one that has waited longest comes first.
        self._passed_over: dict[Place, int] = {}

    def choose(self, situation: Situation) -> Choice | None:
        # What is set aside for a contender that lacks only what running steps will return. Without this, a step for
        # two arms might never find both free.
        set_aside: set[Place] = set()
        # What a starving contender wants, where it waits for another job's reservation. Jobs with reservations ignore
        # this: they must be let finish, since they may be what it waits for.
        wanted_by_starving: set[Place] = set()

        for contender in self._in_order(situation.contenders):
            job_net = contender.job_net
            has_reservations = job_net.job in situation.jobs_with_reservations
            wanted_soon: set[Place] = set()
            for transition in contender.transitions:
                wanted = _wanted(contender, transition)
                if lacking := transition.lacking(situation.marking):
                    if not wanted_soon and all(place in situation.returning for place in lacking):
                        wanted_soon = wanted
                    continue
                must_yield = wanted & set_aside or (wanted & wanted_by_starving and not has_reservations)
                if not must_yield and situation.is_safe(job_net, transition):
                    self._note_choice(contender, wanted, situation.contenders)
                    return Choice(job_net, transition)
            if wanted_soon:
                set_aside |= wanted_soon
            elif self._starves_for_reservation(contender, situation):
                wanted_by_starving |= _wanted(contender, contender.transitions[0])
        return None

    def _in_order(self, contenders: list[Contender]) -> list[Contender]:
        """Note who has come and who has gone. Return the contenders in the order in which they are served."""
        waiting = {contender.place for contender in contenders}
        self._passed_over = {place: count for place, count in self._passed_over.items() if place in waiting}
        for contender in contenders:
            self._passed_over.setdefault(contender.place, 0)
        arrival = {place: position for position, place in enumerate(self._passed_over)}

        def rank(contender: Contender) -> tuple[int, ...]:
            if self._is_starving(contender):
                return 0, arrival[contender.place]
            return 1, -contender.priority, contender.job_number, arrival[contender.place]

        return sorted(contenders, key=rank)

    def _note_choice(self, chosen: Contender, taken: set[Place], contenders: list[Contender]) -> None:
        del self._passed_over[chosen.place]
        for other in contenders:
            if other is not chosen and any(not taken.isdisjoint(transition.takes) for transition in other.transitions):
                self._passed_over[other.place] += 1

    def _is_starving(self, contender: Contender) -> bool:
        return self._passed_over[contender.place] >= PATIENCE

    def _starves_for_reservation(self, contender: Contender, situation: Situation) -> bool:
        if not (situation.jobs_with_reservations and self._is_starving(contender)):
            return False
        return not _needs_outside_help(contender.transitions[0], situation.marking)


def _wanted(contender: Contender, transition: CellTransition) -> set[Place]:
    """Return the places that a transition competes for. All steps of a job read its "ok", so that is none of them."""
    return transition.takes.keys() - {contender.job_net.place("ok")}


def _needs_outside_help(transition: CellTransition, marking: CellMarking) -> bool:
    """Whether it depends on a signal, or on a failed robot. Such a wait may be long, and must not keep others idle."""
    blocked: set[Place] = set()
    for place in marking:
        if isinstance(place, KeptZone):
            blocked.add(place.zone)
        elif isinstance(place, RobotPlace) and place.state in FAILURES:
            blocked |= {place, RobotPlace(place.robot, "ASMFREE"), Resource(place.robot, "robot")}
    return any(place in blocked or is_signal(place) for place in transition.takes)
