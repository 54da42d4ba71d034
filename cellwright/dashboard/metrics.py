"""The cell's figures, for Prometheus."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from cellwright.dashboard.view import View
from tasks.core.errors import FAILURES
from tasks.protocol.messages import ROBOT_STATES


def exposition(view: View) -> bytes:
    """Return the figures in Prometheus' text format."""

    class Collector:
        def collect(self) -> Iterator[Metric]:
            return _metrics(view)

    registry = CollectorRegistry()
    registry.register(Collector())
    return generate_latest(registry)


def _metrics(view: View) -> Iterator[Metric]:
    yield GaugeMetricFamily("cellwright_up", "Whether the orchestrator answers.", float(view.stale is None))
    steps = CounterMetricFamily(
        "cellwright_steps", "Steps that have ended since the dashboard started.", labels=["outcome"]
    )
    for outcome in ("done", "cancelled", *FAILURES):
        steps.add_metric([outcome], view.steps_ended[outcome])
    yield steps
    if view.stale or (status := view.status) is None:
        return
    yield GaugeMetricFamily("cellwright_paused", "Whether the cell is paused or stopped.", float(status.paused))
    yield GaugeMetricFamily("cellwright_jobs_queued", "Jobs that have not begun.", status.queued)
    state = GaugeMetricFamily("cellwright_robot_state", "One for the state that it is in.", labels=["robot", "state"])
    online = GaugeMetricFamily("cellwright_robot_online", "Whether its agent is heard.", labels=["robot"])
    force = GaugeMetricFamily("cellwright_robot_force_newtons", "The contact force.", labels=["robot"])
    late = CounterMetricFamily("cellwright_robot_late_ticks", "Control ticks that came late.", labels=["robot"])
    for name, robot in status.robots.items():
        online.add_metric([name], float(robot.online))
        for each in ROBOT_STATES:
            state.add_metric([name, each], float(robot.state == each))
        if robot.online and (beat := view.client.heartbeats.get(name)):
            force.add_metric([name], beat.force_n)
            late.add_metric([name], beat.late_ticks)
    yield from (state, online, force, late)
