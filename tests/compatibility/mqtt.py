"""A plain MQTT client, as a PLC or a vision system would be. It knows only docs/protocol.md as released."""

import contextlib
import functools
import json
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import paho.mqtt.client as paho

from tests.compatibility.support import wait_until

_REPEAT_WALL_S = 0.25
_matches = functools.cache(paho.topic_matches_sub)


class Heard(NamedTuple):
    """One message. Its topic is given from below `cellwright/CELL/`."""

    topic: str
    payload: dict[str, Any]
    retained: bool


class Wire:
    """Sends on one cell's topics, and keeps all that it hears there."""

    def __init__(self, client: paho.Client, cell: str) -> None:
        self._client = client
        self._root = f"cellwright/{cell}/"
        self.heard: list[Heard] = []
        client.on_connect = lambda *_: client.subscribe(f"{self._root}#", qos=1)
        client.on_message = lambda _client, _data, message: self._keep(message)

    def _keep(self, message: paho.MQTTMessage) -> None:
        if message.payload:
            topic = message.topic.removeprefix(self._root)
            self.heard.append(Heard(topic, json.loads(message.payload), bool(message.retain)))

    def send(self, topic: str, payload: dict[str, Any]) -> None:
        """Publish once."""
        self._client.publish(self._root + topic, json.dumps(payload), qos=1)

    def on(self, topic: str) -> list[dict[str, Any]]:
        """Return the payloads that have come on a topic, which may have wildcards."""
        return [each.payload for each in list(self.heard) if _matches(topic, each.topic)]

    def latest(self, topic: str, wanted: Callable[[Any], Any] = bool) -> dict[str, Any] | None:
        """Return the latest wanted payload on a topic, if there is one."""
        return next(filter(wanted, reversed(self.on(topic))), None)

    def wait_for(self, topic: str, wanted: Callable[[Any], Any] = bool) -> dict[str, Any]:
        """Return the latest wanted payload on a topic, once there is one."""
        return wait_until(lambda: self.latest(topic, wanted), f"a message on {topic}")

    def send_until(self, topic: str, payload: dict[str, Any], condition: Callable[[], Any]) -> Any:
        """Repeat a message, as the protocol asks, and return the condition's first true value."""
        due_wall_s = 0.0

        def attempt() -> Any:
            nonlocal due_wall_s
            if time.monotonic() >= due_wall_s:
                self.send(topic, payload)
                due_wall_s = time.monotonic() + _REPEAT_WALL_S
            return condition()

        return wait_until(attempt, f"the effect of {payload} on {topic}")

    def ask(self, request: dict[str, Any], topic: str = "requests") -> dict[str, Any]:
        """Send a request under a new id, and return its last answer."""
        request = request | {"id": uuid.uuid4().hex}
        answers = f"answers/{request['id']}"
        return self.send_until(topic, request, lambda: self.latest(answers, lambda answer: not answer.get("pending")))


@contextlib.contextmanager
def wire_to(port: int, cell: str) -> Iterator[Wire]:
    """Connect to the broker on this port of loopback."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id=uuid.uuid4().hex[:20])
    wire = Wire(client, cell)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield wire
    finally:
        client.disconnect()
        client.loop_stop()
