"""The controller's side of RTDE, Universal Robots' protocol for exchanging data in real time.

A client first agrees on recipes, which are lists of named fields. It then sends the values of its input recipes, and
is sent those of its output recipe at the rate that it asked for.
"""

import math
import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simulator.emulators.wires import Listener, Peer
from tasks.core.errors import DeviceFault

_HEADER = struct.Struct(">HB")  # A package's whole length, and its kind.
_PROTOCOL_VERSION = ord("V")
_SOFTWARE_VERSION = ord("v")
_SET_UP_OUTPUTS = ord("O")
_SET_UP_INPUTS = ord("I")
_START = ord("S")
_PAUSE = ord("P")
_DATA = ord("U")

_RATE = struct.Struct(">d")  # In hertz. It comes before the names of an output recipe.
_VERSION_2 = b"\x00\x02"
_E_SERIES_SOFTWARE = struct.pack(">4I", 5, 15, 0, 0)
_FORMATS = {"UINT8": "B", "UINT32": "I", "UINT64": "Q", "INT32": "i", "DOUBLE": "d", "VECTOR3D": "3d", "VECTOR6D": "6d"}


class _Recipe(NamedTuple):
    names: list[str]
    layout: struct.Struct  # The recipe's number, and then the values.


@dataclass
class _Client:
    recipes: list[_Recipe] = field(default_factory=list)  # They are numbered from 1.
    output_recipe: int | None = None
    period_s: float = 0.002
    sent_s: float | None = None  # None until it is started.


class RtdeServer:
    """Serves any number of clients. `inputs` and `outputs` give the type of each field that the controller has."""

    def __init__(self, inputs: Mapping[str, str], outputs: Mapping[str, str], port: int) -> None:
        self._inputs = inputs
        self._outputs = outputs
        self._listener = Listener(port)
        self.port = self._listener.port
        self._clients: dict[Peer, _Client] = {}

    def receive(self) -> Iterator[dict[str, Any]]:
        """Answer the clients' requests, and yield the values of each package of inputs."""
        self._clients = {peer: self._clients.get(peer) or _Client() for peer in self._listener.peers()}
        for peer, client in self._clients.items():
            for kind, body in _take_packages(peer.buffer):
                if kind == _DATA:
                    yield _values_in(client, body)
                elif (answer := self._answer(client, kind, body)) is not None:
                    peer.write(_package(kind, answer))

    def send(self, now_s: float, read_outputs: Callable[[float], Mapping[str, Any]]) -> None:
        """Send its outputs to each client that is due for them."""
        for peer, client in self._clients.items():
            if client.output_recipe and client.sent_s is not None and now_s - client.sent_s > client.period_s - 1e-6:
                client.sent_s = now_s
                recipe = client.recipes[client.output_recipe - 1]
                outputs = read_outputs(now_s)
                values: list[Any] = []
                for name in recipe.names:
                    is_vector = self._outputs[name].startswith("VECTOR")
                    values.extend(outputs[name] if is_vector else [outputs[name]])
                peer.write(_package(_DATA, recipe.layout.pack(client.output_recipe, *values)))

    def close(self) -> None:
        self._listener.close()

    def _answer(self, client: _Client, kind: int, body: bytes) -> bytes | None:
        """Carry out a request. Return the body of the answer, or None if the request is of an unknown kind."""
        if kind == _PROTOCOL_VERSION:
            return _accepted(body == _VERSION_2)
        if kind == _SOFTWARE_VERSION:
            return _E_SERIES_SOFTWARE
        if kind == _SET_UP_INPUTS:
            return self._add_recipe(client, body, self._inputs)
        if kind == _SET_UP_OUTPUTS:
            answer = self._add_recipe(client, body[_RATE.size :], self._outputs)
            if number := answer[0]:
                client.output_recipe = number
                (rate_hz,) = _RATE.unpack_from(body)
                client.period_s = 1 / rate_hz
            return answer
        if kind == _START:
            client.sent_s = -math.inf
            return _accepted(client.output_recipe is not None)
        if kind == _PAUSE:
            client.sent_s = None
            return _accepted(True)
        return None

    def _add_recipe(self, client: _Client, listed: bytes, known: Mapping[str, str]) -> bytes:
        """Return the new recipe's number, or zero if it is refused, and then each field's type or what is wrong."""
        names = listed.decode().rstrip(",").split(",")
        in_use = self._inputs_in_use()
        types = ["IN_USE" if name in in_use else known.get(name, "NOT_FOUND") for name in names]
        number = 0
        if all(kind in _FORMATS for kind in types):
            client.recipes.append(_Recipe(names, struct.Struct(">B" + "".join(_FORMATS[kind] for kind in types))))
            number = len(client.recipes)
        return bytes((number,)) + ",".join(types).encode()

    def _inputs_in_use(self) -> set[str]:
        """An input can belong to only one recipe."""
        in_recipes: set[str] = set()
        for client in self._clients.values():
            for recipe in client.recipes:
                in_recipes.update(recipe.names)
        return in_recipes.intersection(self._inputs)


def _values_in(client: _Client, body: bytes) -> dict[str, Any]:
    """Return the values in a data package. One that fits none of the client's recipes has none."""
    if not body or not 0 < body[0] <= len(client.recipes):
        return {}
    recipe = client.recipes[body[0] - 1]
    if len(body) != recipe.layout.size:
        return {}
    _, *values = recipe.layout.unpack(body)
    return dict(zip(recipe.names, values, strict=True))


def _accepted(verdict: bool) -> bytes:
    return b"\x01" if verdict else b"\x00"


def _package(kind: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind) + body


def _take_packages(buffer: bytearray) -> Iterator[tuple[int, bytes]]:
    """Take the whole packages out of a buffer, and yield the kind and the body of each."""
    while len(buffer) >= _HEADER.size:
        length, kind = _HEADER.unpack_from(buffer)
        if length < _HEADER.size:
            raise DeviceFault("what comes from the robot is not RTDE; check the address and the port")
        if len(buffer) < length:
            return
        body = bytes(buffer[_HEADER.size : length])
        del buffer[:length]
        yield kind, body
