"""The pieces from which a job's net is compiled: the kinds of transition, and reservations."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from orchestrator.model.job_net import JobNet
from orchestrator.model.keys import CellTransition, Place, Releasing, Reservation, Resource, Site, StepPlace
from orchestrator.model.names import transition_name
from orchestrator.nets.net import Transition


@dataclass(frozen=True)
class Scope:
    """The reservations that are in force at one point of a job's net.

    Reservations nest. An inner one takes the resource's token from the one around it, and later gives it back there.
    """

    nested: Mapping[Resource, tuple[Reservation, ...]] = field(default_factory=dict)  # The outermost first.

    @property
    def resources(self) -> frozenset[Resource]:
        return frozenset(filter(self.innermost, self.nested))

    def innermost(self, resource: Resource) -> Reservation | None:
        reservations = self.nested.get(resource)
        return reservations[-1] if reservations else None

    def source(self, resource: Resource) -> Place:
        """Return the place from which a step at this point takes the resource's token."""
        return self.innermost(resource) or resource

    def entering(self, reservations: Iterable[Reservation]) -> "Scope":
        nested = dict(self.nested)
        for reservation in reservations:
            nested[reservation.resource] = (*self.nested.get(reservation.resource, ()), reservation)
        return Scope(nested)

    def leaving(self, resource: Resource) -> "Scope":
        return Scope({**self.nested, resource: self.nested[resource][:-1]})


class NetBuilder:
    """Adds transitions to a job's net. Their order matters: of two urgent ones, the earlier fires first."""

    def __init__(self, net: JobNet) -> None:
        self.net = net
        self.ok = net.place("ok")
        self.failed = net.place("failed")

    def urgent(self, name: str, takes: Iterable[Place], gives: Iterable[Place]) -> CellTransition:
        """Add a transition that fires as soon as it is enabled."""
        transition = Transition.of(name, takes, gives)
        self.net.urgent.append(transition)
        return transition

    def scheduled(self, name: str, takes: Iterable[Place], gives: Iterable[Place]) -> CellTransition:
        """Add a transition that the dispatch policy may choose while the job is going well."""
        transition: CellTransition = Transition.of(name, [*takes, self.ok], [*gives, self.ok])
        self.net.scheduled.append(transition)
        return transition

    def if_failed(self, name: str, takes: Iterable[Place], gives: Iterable[Place]) -> None:
        """Add an urgent transition for a job that has failed, and is winding down."""
        self.urgent(name, [*takes, self.failed], [*gives, self.failed])

    def acquire(self, site: Site, resources: Sequence[Resource], entry: Place, scope: Scope) -> tuple[Place, Scope]:
        """Reserve resources, starting from `entry`. Return the place that comes after that, and the scope there.

        One firing takes them all, so a step never has some of them while it waits for the rest.
        """
        if not resources:
            return entry, scope
        acquired = StepPlace(site, "holding")
        reservations = [Reservation(site, resource) for resource in resources]
        sources = map(scope.source, resources)
        take = self.scheduled(transition_name(site, "take"), [entry, *sources], [acquired, *reservations])
        self.net.acquires[take.name] = tuple(resource for resource in resources if not scope.innermost(resource))
        never_made = [Reservation(site, resource, "never") for resource in resources]
        self.if_failed(transition_name(site, "take_nothing"), [entry], [acquired, *never_made])
        return acquired, scope.entering(reservations)

    def release(self, site: Site, resources: Sequence[Resource], exit_: Place, scope: Scope) -> tuple[Place, Scope]:
        """End reservations one by one, finishing at `exit_`. Return the place before that, and the scope after it."""
        places: list[Place] = [Releasing(site, released) for released in range(len(resources))]
        places.append(exit_)
        for position, (before, after) in enumerate(itertools.pairwise(places)):
            resource = resources[position]
            reservation = scope.nested[resource][-1]
            scope = scope.leaving(resource)
            outer = scope.innermost(resource)
            words = ("give", position, resource)

            give = self.urgent(transition_name(site, *words), [before, reservation], [after, outer or resource])
            endings = [give]
            self.urgent(transition_name(site, *words, "never"), [before, reservation._replace(status="never")], [after])
            if resource.kind == "zone":
                # A robot that failed in the zone has its token. Only the news of that is passed outwards.
                takes = [before, reservation._replace(status="kept")]
                gives = [after, outer._replace(status="kept")] if outer else [after]
                endings.append(self.urgent(transition_name(site, *words, "kept"), takes, gives))
            if not outer:
                self.net.releases |= {ending.name: resource for ending in endings}
        return places[0], scope
