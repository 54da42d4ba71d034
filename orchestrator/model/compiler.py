"""Compiles a job's plan to a Petri net. docs/scheduling.md lists the places.

Every kind of step moves one token from its entry place to its exit place. It does so even in a job that has failed,
where it skips the work. A failed job therefore releases its reservations by the same path as one that succeeds.
"""

import itertools
from collections import defaultdict

from orchestrator.model.builder import NetBuilder, Scope
from orchestrator.model.job_net import JobNet
from orchestrator.model.keys import CounterPlace, Place, Resource, Site, StepNumber, StepOrder, StepPlace
from orchestrator.model.names import transition_name
from orchestrator.model.plan import Node, Plan
from orchestrator.model.skill_compiler import SkillCompiler


def compile_job(job_id: str, plan: Plan) -> JobNet:
    """Return the transitions of one job. Equal plans always give equal nets, so a stored marking stays valid."""
    net = JobNet(job_id, plan)
    _JobCompiler(net).sequence(plan.steps, net.place("begin"), net.place("end"), Scope(), None)
    return net


class _JobCompiler:
    """Compiles the order of a job's steps, and leaves each skill to a `SkillCompiler`."""

    def __init__(self, net: JobNet) -> None:
        self._net = net
        self._builder = NetBuilder(net)
        self._followers: dict[StepNumber, list[StepNumber]] = defaultdict(list)  # The steps that come `after` each.
        for node in net.plan.walk():
            for earlier in node.after:
                self._followers[earlier].append(node.number)

    def sequence(
        self, nodes: tuple[Node, ...], entry: Place, exit_: Place, scope: Scope, recovery_of: Site | None
    ) -> None:
        """Compile steps that run one after another."""
        sites = [Site(self._net.job, node.number, (), recovery_of) for node in nodes]
        places = [entry, *(StepPlace(site, "ready") for site in sites[1:]), exit_]
        for node, site, (before, after) in zip(nodes, sites, itertools.pairwise(places), strict=True):
            scope = self._step(node, site, before, after, scope)

    def _step(self, node: Node, site: Site, entry: Place, exit_: Place, scope: Scope) -> Scope:
        """Compile a step inside its `after` and its reservations. Return the scope that the next step finds."""
        entry = self._wait_for_earlier_steps(node, site, entry)
        exit_ = self._tell_later_steps(node, site, exit_)
        first_scheduled = len(self._net.scheduled)
        for_this_step = [resource for resource in node.reserve if resource not in node.acquire]
        entry, inner_scope = self._builder.acquire(site, [*node.acquire, *for_this_step], entry, scope)
        exit_, next_scope = self._builder.release(site, [*for_this_step, *node.release], exit_, inner_scope)
        match node.kind:
            case "sequence":
                self.sequence(node.children, entry, exit_, inner_scope, site.recovery_of)
            case "parallel":
                self._parallel(node, site, entry, exit_, inner_scope)
            case "repeat":
                self._repeat(node, site, entry, exit_, inner_scope)
            case "wait" | "signal":
                self._wait_or_signal(node, site, entry, exit_)
            case "skill":
                SkillCompiler(self._builder, self.sequence, node, site, inner_scope).compile(entry, exit_)
        # The steps inside this one have claimed their transitions already.
        for transition in self._net.scheduled[first_scheduled:]:
            self._net.nodes.setdefault(transition.name, node)
        return next_scope

    def _wait_for_earlier_steps(self, node: Node, site: Site, entry: Place) -> Place:
        """Return the place that is marked once the steps which this one comes `after` are over."""
        if not node.after:
            return entry
        may_go = StepPlace(site, "may_go")
        earlier_over = [StepOrder(site._replace(step=earlier), node.number) for earlier in node.after]
        self._builder.urgent(transition_name(site, "after"), [entry, *earlier_over], [may_go])
        return may_go

    def _tell_later_steps(self, node: Node, site: Site, exit_: Place) -> Place:
        """Return the place at which this step must end, so that the steps which come `after` it learn of that."""
        if not self._followers[node.number]:
            return exit_
        to_tell = StepPlace(site, "to_tell")
        told = [StepOrder(site, later) for later in self._followers[node.number]]
        self._builder.urgent(transition_name(site, "tell"), [to_tell], [exit_, *told])
        return to_tell

    def _parallel(self, node: Node, site: Site, entry: Place, exit_: Place, scope: Scope) -> None:
        branch_sites = [site._replace(step=child.number) for child in node.children]
        starts = [StepPlace(branch, "ready") for branch in branch_sites]
        ends = [StepPlace(branch, "over") for branch in branch_sites]
        self._builder.urgent(transition_name(site, "fork"), [entry], starts)
        for child, start, end in zip(node.children, starts, ends, strict=True):
            self.sequence((child,), start, end, scope, site.recovery_of)
        self._builder.urgent(transition_name(site, "join"), ends, [exit_])

    def _repeat(self, node: Node, site: Site, entry: Place, exit_: Place, scope: Scope) -> None:
        """Count the rounds with tokens, so that the net's size does not depend on how many there are."""
        builder = self._builder
        loop = StepPlace(site, "loop")
        body = StepPlace(site, "body")
        left = CounterPlace(site, "rounds", "left")
        used = CounterPlace(site, "rounds", "used")
        builder.urgent(transition_name(site, "enter"), [entry], {loop: 1, left: node.times})
        builder.urgent(transition_name(site, "again"), [loop, left, builder.ok], [body, used, builder.ok])
        self.sequence(node.children, body, loop, scope, site.recovery_of)
        builder.urgent(transition_name(site, "leave"), {loop: 1, used: node.times}, [exit_])
        builder.if_failed(transition_name(site, "break"), [loop], [exit_])

    def _wait_or_signal(self, node: Node, site: Site, entry: Place, exit_: Place) -> None:
        signal = Resource(node.signal, "signal")
        if node.kind == "wait":
            if node.fresh:
                entry = self._discard_earlier_signals(signal, site, entry, exit_)
            self._builder.scheduled(transition_name(site, "wait"), [entry, signal], [exit_])
        else:
            self._builder.scheduled(transition_name(site, "signal"), [entry], [exit_, signal])
        self._builder.if_failed(transition_name(site, "skip"), [entry], [exit_])

    def _discard_earlier_signals(self, signal: Resource, site: Site, entry: Place, exit_: Place) -> Place:
        """Return the place at which a fresh wait stands once the signals that came before it are gone."""
        builder = self._builder
        listening = StepPlace(site, "listening")
        listen = builder.urgent(transition_name(site, "listen"), [entry, builder.ok], [listening, builder.ok])
        self._net.discards[listen.name] = signal
        builder.if_failed(transition_name(site, "skip_listen"), [entry], [exit_])
        return listening
