"""A feeder's agent. It answers each request for a part (REQ) with the part's position (GNT), from its sensors.

The protocol and the user's docs call it a "presenter".
"""

import asyncio
import math
from dataclasses import dataclass

import numpy as np

from drivers.devices import FeederReading, PartFeeder
from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from tasks.core.errors import CellError, DeviceFault
from tasks.core.poses import Array, Pose, norm
from tasks.protocol import proofs
from tasks.protocol.messages import HEARTBEAT_WALL_S, Gnt, Message, PresenterAlive, Req
from tasks.protocol.topics import Topics
from tasks.world.cell import Cell

_RETURN_S = 2.0  # For a part to come back from the belt's end to the magazine.
_POLL_WALL_S = 0.005
_LISTEN_HEARTBEATS = 5  # For how long it listens for another server before it serves.
_LEAST_RADIUS_M = 0.01  # How far even the smallest part may be from its place on a tray.
_LOOK_S = 2.0  # For a tray's camera to report.


@dataclass
class _Delivery:
    """How far one robot's latest request has come."""

    id: str
    part: str
    presented_s: float | None = None  # When the part was let onto the belt, or the tray was photographed.
    rough_s: float | None = None  # When the part passed the belt's presence sensor.


class FeederServer:
    """Serves one tray or belt. It acts only when asked, and keeps no more than each robot's latest request."""

    def __init__(self, cell: Cell, name: str, feeder: PartFeeder) -> None:
        self.proof = proofs.proof_of(cell)
        self._cell = cell
        self._name = name
        self._feeder = feeder
        self._fixture = cell.fixtures[name]
        self._deliveries: dict[str, _Delivery] = {}  # By robot.
        self._presented_s: dict[str, float] = {}  # By part.

    def answer(self, request: Req) -> Gnt:
        """Return the position as far as it is known. With neither that nor a refusal, the robot is to ask again."""
        if request.part not in self._cell.part_names or request.robot not in self._cell.robots:
            return Gnt(id=request.id, refusal=f"{self._name} knows no such part or robot; give all the same cell file")
        if request.cell_digest not in (None, self.proof.digest):
            refusal = f"{self._name}'s presenter has another cell file; `cellwright status` says what differs"
            return Gnt(id=request.id, refusal=refusal)
        delivery = self._deliveries.get(request.robot)
        if delivery is None or (delivery.id, delivery.part) != (request.id, request.part):
            delivery = self._deliveries[request.robot] = _Delivery(request.id, request.part)
        try:
            if self._fixture.belt:
                return self._from_belt(delivery, request.part, self._feeder.read())
            return self._from_tray(delivery, request, self._feeder.read())
        except DeviceFault as fault:
            return Gnt(id=request.id, refusal=f"{self._name} cannot present parts: {fault}")

    def _from_tray(self, delivery: _Delivery, request: Req, reading: FeederReading) -> Gnt:
        """Have the tray photographed, and grant the camera's position of the part once that comes."""
        name = request.part
        if delivery.presented_s is None:
            self._feeder.present(name)
            delivery.presented_s = reading.time_s
        believed_m = np.array(request.near_m) if request.near_m else self._usual_place_m(name)
        radius_m = max(self._cell.part_type(name).shape.half_extents_m[0], _LEAST_RADIUS_M)
        for time_s, pose in reading.detections:
            # A detection is of this part if the part's believed place is under it.
            if time_s >= delivery.presented_s and norm(pose.position_m - believed_m) < radius_m:
                return _grant(delivery, pose, time_s, refined=True)
        if reading.time_s > delivery.presented_s + _LOOK_S:
            return self._refusal(delivery, name)
        return Gnt(id=delivery.id)

    def _usual_place_m(self, part: str) -> Array:
        """Return where to look on a tray for a part whose request does not say."""
        start = self._cell.start_of(part)
        return self._fixture.pose.apply(start.at_from_part.position_m if start.at == self._name else (0, 0, 0))

    def _from_belt(self, delivery: _Delivery, name: str, reading: FeederReading) -> Gnt:
        """Let the part onto the belt. Grant a rough position once it trips the presence sensor, then the camera's."""
        belt = self._fixture.belt
        assert belt is not None
        world_from_belt = self._fixture.pose
        half_length_m = self._fixture.shape.half_extents_m[0]
        now_s = reading.time_s
        gap_s = belt.gap / belt.speed
        not_yet = Gnt(id=delivery.id)
        if delivery.presented_s is None:
            # A simulator that was started again has an earlier time.
            self._presented_s = {part: at_s for part, at_s in self._presented_s.items() if at_s <= now_s}
            if any(now_s - at_s < gap_s for at_s in self._presented_s.values()):
                return not_yet
            if not self._feeder.present(name):  # It may still be on its way round from an earlier request.
                back_s = self._presented_s.get(name, -math.inf) + 2 * half_length_m / belt.speed + _RETURN_S
                return not_yet if now_s < back_s else self._refusal(delivery, name)
            delivery.presented_s = self._presented_s[name] = now_s
        if delivery.rough_s is None:
            # A part is let on with its end at the belt's, and parts are a gap apart, which tells whose trip is whose.
            to_sensor_m = belt.presence_sensor + half_length_m - self._cell.part_type(name).shape.half_extents_m[0]
            due_s = delivery.presented_s + to_sensor_m / belt.speed
            delivery.rough_s = next((trip_s for trip_s in reading.trips_s if abs(trip_s - due_s) < gap_s / 2), None)
        if delivery.rough_s is None:
            return not_yet
        for time_s, pose in reading.detections:
            expected_m = belt.presence_sensor + belt.speed * (time_s - delivery.rough_s)
            along_belt_m, _, _ = world_from_belt.inverse().apply(pose.position_m)
            if abs(along_belt_m - expected_m) < belt.gap / 2:
                return _grant(delivery, pose, time_s, refined=True)
        return _grant(delivery, world_from_belt @ Pose.at(belt.presence_sensor), delivery.rough_s, refined=False)

    def _refusal(self, delivery: _Delivery, part: str) -> Gnt:
        return Gnt(id=delivery.id, refusal=f"{self._name} has no {part}; put it there")


def _grant(delivery: _Delivery, pose: Pose, time_s: float, refined: bool) -> Gnt:
    quaternion = pose.quaternion if refined else None
    position_m = pose.position_m.tolist()
    return Gnt(id=delivery.id, position_m=position_m, quaternion=quaternion, refined=refined, cell_time_s=time_s)


async def serve(cell: Cell, name: str, broker: Broker, feeder: PartFeeder) -> None:
    """Run a feeder server on the broker until cancelled. It refuses to start if the feeder has one already."""

    server = FeederServer(cell, name, feeder)
    topics = Topics(cell.name)
    link = Link(broker)
    heard = asyncio.Event()  # Before it serves, that is another server. After, it is its own echo.
    link.listen(topics.presenter(name), Message, lambda _: heard.set())

    def answer(request: Req) -> None:
        if serving:
            link.send(topics.gnt(name), server.answer(request), qos=0)

    async def show_life() -> None:
        for proof in proofs.repeated(server.proof):
            link.send(topics.presenter(name), PresenterAlive(proof=proof), qos=0)
            for _ in range(round(HEARTBEAT_WALL_S / _POLL_WALL_S)):
                feeder.poll()
                await asyncio.sleep(_POLL_WALL_S)

    link.listen(topics.req(name, "+"), Req, answer, sender="robot")
    serving = False
    async with link.connected():
        await asyncio.sleep(_LISTEN_HEARTBEATS * HEARTBEAT_WALL_S)
        if heard.is_set():
            raise CellError(f"{name} has a presenter on {broker} already; stop that one first")
        serving = True
        await asyncio.gather(show_life(), link.report_first_echo(heard, f"{cell.name}.agent.{name}"))
