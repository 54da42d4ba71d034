"""A proxy on loopback in front of a test's own broker. It can cut a robot's link, or mistreat all messages."""

import asyncio
import contextlib
import random
import threading
from asyncio import StreamReader, StreamWriter

_PUBLISH = 3
_PUBACK = 4
_QOS_BITS = 0b0110
_DUPLICATE_BIT = 0b1000
_LONGEST_DELAY_S = 0.3


async def _packet(reader: StreamReader) -> tuple[int, bytes]:
    """Return one MQTT packet's first byte and its body."""
    first = (await reader.readexactly(1))[0]
    length = 0
    shift = 0
    while True:
        (byte,) = await reader.readexactly(1)
        length = length | (byte & 127) << shift
        shift = shift + 7
        if byte < 128:
            return first, await reader.readexactly(length)


def _packed(first: int, body: bytes) -> bytes:
    """Return an MQTT packet with this first byte and this body."""
    head = bytearray([first])
    length = len(body)
    while True:
        length, digit = divmod(length, 128)
        head.append(digit | 128 if length else digit)
        if not length:
            return bytes(head) + body


class FaultyLink:
    """Passes MQTT packets between clients and the broker, with faults on demand.

    `cut` has pairs of a robot and a direction, "in" or "out", in which nothing is published. `chances` are those that a
    message to any client is dropped, repeated or delayed.
    """

    def __init__(self, broker_port: int, seed: int = 0) -> None:
        self._broker_port = broker_port
        self._random = random.Random(seed)
        self.cut: set[tuple[str, str]] = set()
        self.chances = (0.0, 0.0, 0.0)
        self.mistreated = 0
        self._events = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._events.run_forever, daemon=True)
        self._thread.start()
        listening = asyncio.start_server(self._serve, "127.0.0.1", 0)
        self._server = asyncio.run_coroutine_threadsafe(listening, self._events).result()
        self.port: int = self._server.sockets[0].getsockname()[1]

    def close(self) -> None:
        async def end() -> None:
            self._server.close()
            tasks = [task for task in asyncio.all_tasks() if task is not asyncio.current_task()]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        asyncio.run_coroutine_threadsafe(end(), self._events).result()
        self._events.call_soon_threadsafe(self._events.stop)
        self._thread.join()
        self._events.close()

    async def _serve(self, client: StreamReader, to_client: StreamWriter) -> None:
        """Relay one client's connection."""
        with contextlib.suppress(OSError, EOFError, asyncio.CancelledError), contextlib.closing(to_client):
            first, body = await _packet(client)
            robot = body.partition(b"/robots/")[2].partition(b"/")[0].decode()  # From an agent's last will.
            broker, to_broker = await asyncio.open_connection("127.0.0.1", self._broker_port)
            to_broker.write(_packed(first, body))
            out = asyncio.create_task(self._pass(client, to_client, to_broker, (robot, "out")))
            back = asyncio.create_task(self._pass(broker, to_broker, to_client, (robot, "in")))
            with contextlib.closing(to_broker):
                _, left = await asyncio.wait((out, back), return_when=asyncio.FIRST_COMPLETED)
                for task in left:
                    task.cancel()

    async def _pass(
        self, source: StreamReader, to_source: StreamWriter, sink: StreamWriter, way: tuple[str, str]
    ) -> None:
        """Relay the packets of one direction."""

        def deliver(data: bytes) -> None:
            if not sink.is_closing():
                sink.write(data)

        with contextlib.suppress(OSError, EOFError):
            while True:
                first, body = await _packet(source)
                mistreat = way[1] == "in" and any(self.chances)
                if first >> 4 != _PUBLISH or not (way in self.cut or mistreat):
                    sink.write(_packed(first, body))
                    continue
                if first & _QOS_BITS:
                    # Acknowledge it here and pass it on with QoS 0, so that neither end sends it again.
                    id_at = 2 + int.from_bytes(body[:2])
                    to_source.write(_packed(_PUBACK << 4, body[id_at : id_at + 2]))
                    first &= ~(_QOS_BITS | _DUPLICATE_BIT)
                    body = body[:id_at] + body[id_at + 2 :]
                drop, repeat, delay = (self._random.random() < chance for chance in self.chances)
                self.mistreated += drop or repeat or delay
                if drop or way in self.cut:
                    continue
                copies_are_late = [delay, True] if repeat else [delay]
                for late in copies_are_late:
                    delay_s = self._random.uniform(0, _LONGEST_DELAY_S)
                    self._events.call_later(delay_s if late else 0.0, deliver, _packed(first, body))
