"""A proxy on loopback in front of a test's own broker. It can cut a robot's link, or mistreat all messages."""

import asyncio
import contextlib
import random
import threading
from asyncio import StreamReader, StreamWriter

_PUBLISH = 3
_PUBACK = 4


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
    head = bytearray([first])
    length = len(body)
    while True:
        length, digit = divmod(length, 128)
        head.append(digit | 128 * bool(length))
        if not length:
            return bytes(head) + body


class FaultyLink:
    """`cut` holds pairs of a robot and "in" or "out". `chances` are those of a drop, a repeat and a delay."""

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
                if first & 6:  # It is acknowledged here, so that neither end sends it again.
                    at = 2 + int.from_bytes(body[:2])
                    to_source.write(_packed(_PUBACK << 4, body[at : at + 2]))
                    first = first & 0xF1
                    body = body[:at] + body[at + 2 :]
                drop, repeat, delay = (self._random.random() < chance for chance in self.chances)
                self.mistreated += drop or repeat or delay
                for late in [] if drop or way in self.cut else [delay, *[True] * repeat]:
                    self._events.call_later(late * self._random.uniform(0, 0.3), deliver, _packed(first, body))
