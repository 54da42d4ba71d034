"""A feeder's agent: it answers each REQ with a GNT, from what the feeder's sensors have reported."""

import asyncio
from dataclasses import dataclass

from drivers.devices import FeederReading, PartFeeder
from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from tasks.core.errors import CellError, DeviceFault
from tasks.core.poses import Pose, norm
from tasks.protocol.messages import HEARTBEAT_WALL_S, Gnt, Message, Req, Topics
from tasks.world.cell import Cell

_RETURN_S = 2.0  # For a part to come back from the belt's end to the magazine.
_POLL_WALL_S = 0.005
_LOOK_S = 2.0  # For a tray's camera to report.


@dataclass
class _Order:
    id: str
    presented_s: float | None = None
    rough_s: float | None = None


class FeederServer:
    """It acts only when asked, and keeps no more than each robot's latest request."""

    def __init__(self, cell: Cell, name: str, feeder: PartFeeder) -> None:
        self._cell = cell
        self._name = name
        self._feeder = feeder
        self._fixture = cell.fixtures[name]
        self._orders: dict[str, _Order] = {}
        self._presented_s: dict[str, float] = {}  # By part.

    def answer(self, request: Req) -> Gnt:
        if request.part not in self._cell.part_names or request.robot not in self._cell.robots:
            return Gnt(id=request.id, refusal=f"{self._name} knows no such part or robot; give all the same cell file")
        order = self._orders.get(request.robot)
        if order is None or order.id != request.id:
            order = self._orders[request.robot] = _Order(request.id)
        try:
            serve = self._from_belt if self._fixture.belt else self._from_tray
            return serve(order, request.part, self._feeder.read())
        except DeviceFault as fault:
            return Gnt(id=request.id, refusal=f"{self._name} cannot present parts: {fault}")

    def _from_tray(self, order: _Order, name: str, reading: FeederReading) -> Gnt:
        if order.presented_s is None:
            self._feeder.present(name)
            order.presented_s = reading.time_s
        part = self._cell.part_type(name)
        start = self._cell.start_of(name)
        own_m = self._fixture.pose.apply(start.at_from_part.position_m if start.at == self._name else (0, 0, 0))
        for time_s, pose in reading.detections:
            # A sighting is of this part if the part's usual place is under it.
            if time_s >= order.presented_s and norm(pose.position_m - own_m) < max(part.shape.half_extents_m[0], 0.01):
                return _grant(order, pose, time_s, refined=True)
        return self._none(order, name) if reading.time_s > order.presented_s + _LOOK_S else Gnt(id=order.id)

    def _from_belt(self, order: _Order, name: str, reading: FeederReading) -> Gnt:
        belt = self._fixture.belt
        world_from_belt = self._fixture.pose
        half_m = self._fixture.shape.half_extents_m[0]
        assert belt is not None
        now_s = reading.time_s
        gap_s = belt.gap / belt.speed
        if order.presented_s is None:
            # A simulator that was started again has an earlier time.
            self._presented_s = {part: at_s for part, at_s in self._presented_s.items() if at_s <= now_s}
            if any(now_s - at_s < gap_s for at_s in self._presented_s.values()):
                return Gnt(id=order.id)
            if not self._feeder.present(name):
                back_s = self._presented_s.get(name, -float("inf")) + 2 * half_m / belt.speed + _RETURN_S
                return Gnt(id=order.id) if now_s < back_s else self._none(order, name)
            order.presented_s = self._presented_s[name] = now_s
        if order.rough_s is None:
            # A part is let on with its end at the belt's, and parts are a gap apart, which tells whose trip is whose.
            due_s = (
                order.presented_s
                + (belt.presence_sensor + half_m - self._cell.part_type(name).shape.half_extents_m[0]) / belt.speed
            )
            order.rough_s = next((trip_s for trip_s in reading.trips_s if abs(trip_s - due_s) < gap_s / 2), None)
        if order.rough_s is None:
            return Gnt(id=order.id)
        for time_s, pose in reading.detections:
            expected_m = belt.presence_sensor + belt.speed * (time_s - order.rough_s)
            if abs(world_from_belt.inverse().apply(pose.position_m)[0] - expected_m) < belt.gap / 2:
                return _grant(order, pose, time_s, refined=True)
        return _grant(order, world_from_belt @ Pose.at(belt.presence_sensor), order.rough_s, refined=False)

    def _none(self, order: _Order, part: str) -> Gnt:
        return Gnt(id=order.id, refusal=f"{self._name} has no {part}; put it there")


def _grant(order: _Order, pose: Pose, time_s: float, refined: bool) -> Gnt:
    quaternion = pose.quaternion if refined else None
    position_m = pose.position_m.tolist()
    return Gnt(id=order.id, position_m=position_m, quaternion=quaternion, refined=refined, cell_time_s=time_s)


async def serve(cell: Cell, name: str, broker: Broker, feeder: PartFeeder) -> None:
    presenter = FeederServer(cell, name, feeder)
    topics = Topics(cell.name)
    link = Link(broker)
    heard = asyncio.Event()  # Before it serves, that is another presenter. After, it is its own echo.
    link.listen(topics.presenter(name), Message, lambda _: heard.set())

    def answer(request: Req) -> None:
        if serving:
            link.send(topics.gnt(name), presenter.answer(request), qos=0)

    async def show_life() -> None:
        while True:
            link.send(topics.presenter(name), Message(), qos=0)
            for _ in range(round(HEARTBEAT_WALL_S / _POLL_WALL_S)):
                feeder.poll()
                await asyncio.sleep(_POLL_WALL_S)

    link.listen(topics.req(name, "+"), Req, answer, sender="robot")
    serving = False
    async with link.connected():
        await asyncio.sleep(5 * HEARTBEAT_WALL_S)
        if heard.is_set():
            raise CellError(f"{name} has a presenter on {broker} already; stop that one first")
        serving = True
        await asyncio.gather(show_life(), link.report_first_echo(heard, f"{cell.name}.agent.{name}"))
