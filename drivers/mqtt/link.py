"""The MQTT link. It is the only module that imports aiomqtt, whose next major version changes its API."""

import asyncio
import contextlib
import functools
import logging
import math
import secrets
import socket
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import aiomqtt
from pydantic import TypeAdapter, ValidationError

from drivers.mqtt.broker import MAX_MESSAGE_BYTES, Broker
from drivers.mqtt.login import Login
from tasks.core.errors import CellError
from tasks.protocol.messages import Message

log = logging.getLogger(__name__)

_KEEP_ALIVE_S = 10
_TIMEOUT_WALL_S = 10.0
_RETRY_WALL_S = 0.25
_ECHO_WALL_S = 5.0
_LOGGED_DROPS = 100


class _Subscription(NamedTuple):
    adapter: TypeAdapter[Any]
    handle: Callable[[Any], None]
    retained: bool | Literal["ignored"]
    sender: tuple[str, int] | None  # A field of the message, and the level of the topic that must say the same.


@dataclass
class Link:
    """Keeps a connection up. What is sent while it is down is dropped: senders resend what matters.

    `farewell` is published on leaving, and by the broker if this process dies.
    """

    broker: Broker
    on_connect: Callable[[], None] = lambda: None
    on_disconnect: Callable[[], None] = lambda: None
    farewell: tuple[str, Message, bool] | None = None
    dropped: int = 0  # Messages that were malformed, too large, or retained where they may not be.
    _subscriptions: dict[str, _Subscription] = field(default_factory=dict)
    _client: aiomqtt.Client | None = None
    _login: Login = field(default_factory=Login.from_environment)
    _sending: set[asyncio.Task[None]] = field(default_factory=set)

    def listen(
        self,
        topic: str,
        kind: Any,
        handle: Callable[[Any], None],
        *,
        retained: bool | Literal["ignored"] = False,
        sender: str | None = None,
    ) -> None:
        """Call before `connected`. Unless `retained`, a message that the broker had stored is refused.

        The field named `sender` must be what stands for the topic's `+`, as a broker guards only the topics.
        """
        named = (sender, topic.split("/").index("+")) if sender else None
        self._subscriptions[topic] = _Subscription(_adapter(kind), handle, retained, named)

    @property
    def is_up(self) -> bool:
        return self._client is not None

    @property
    def how_to_start(self) -> str:
        """`up` does not suit a broker that has logins."""
        return "start its daemons" if self._login.is_set else "start it with `cellwright up CELL`"

    def doubt_of_login(self, user: str) -> str:
        """A broker drops in silence what a user may not send. Return a sentence to add, if that may be the cause."""
        if not self._login.is_set or self._login.username == user:
            return ""
        return f". The login is {self._login.username or 'a certificate'}, and the broker may allow this only to {user}"

    async def report_first_echo(self, echoed: asyncio.Event, user: str) -> None:
        """A daemon is ready once it hears its own voice through the broker."""
        try:
            await asyncio.wait_for(echoed.wait(), _ECHO_WALL_S)
        except TimeoutError:
            log.warning("%s does not pass on what this daemon says%s", self.broker, self.doubt_of_login(user))
            await echoed.wait()
        log.info("ready on %s", self.broker)

    def send(self, topic: str, message: Message | None, *, qos: int = 1, retain: bool = False) -> None:
        """With no message, it clears what the broker has retained."""
        if self._client is not None:
            task = asyncio.create_task(_publish(self._client, topic, message, qos, retain))
            self._sending.add(task)
            task.add_done_callback(self._sending.discard)

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Fails if the broker is not there at first. After that, it reconnects for as long as it takes."""
        up = asyncio.Event()
        asyncio.get_running_loop().set_exception_handler(_unless_closed_socket)
        try:
            async with asyncio.TaskGroup() as group:
                keeper = group.create_task(self._keep_connected(up))
                await up.wait()
                try:
                    yield
                finally:
                    keeper.cancel()
        except BaseExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _keep_connected(self, up: asyncio.Event) -> None:
        while True:
            try:
                await self._session(up)
            except (aiomqtt.MqttError, OSError, UnicodeError) as error:
                if not up.is_set():
                    raise CellError(self._explain(str(error))) from None
            await asyncio.sleep(_RETRY_WALL_S)

    def _explain(self, cause: str) -> str:
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            return (
                f"the certificate of {self.broker} cannot be trusted ({cause}); "
                "name its authority's file in CELLWRIGHT_CA_FILE, and use the host name that it was made for"
            )
        if "authorized" in cause or "password" in cause:
            if not self._login.is_set:
                return f"{self.broker} wants a login; set CELLWRIGHT_USERNAME and CELLWRIGHT_PASSWORD_FILE"
            return f"{self.broker} refuses this login; check CELLWRIGHT_USERNAME and CELLWRIGHT_PASSWORD_FILE"
        start = "start it" if self._login.is_set else "start a cell with `cellwright up CELL`"
        remedy = f"{start}, or give the address with --broker"
        if "refused" not in cause and "Name or service" not in cause:
            remedy = (
                "check the address, whether it takes mqtt:// or mqtts://, and whether it wants CELLWRIGHT_CERT_FILE"
            )
        return f"no MQTT broker answers at {self.broker} ({cause}); {remedy}"

    async def _session(self, up: asyncio.Event) -> None:
        will = None
        if self.farewell:
            topic, message, retain = self.farewell
            will = aiomqtt.Will(topic, message.model_dump_json(), qos=1, retain=retain)
        # A client cannot be used twice. Without TCP_NODELAY each acknowledged message stalls for 40 ms.
        client = aiomqtt.Client(
            self.broker.host,
            self.broker.port,
            identifier=f"cellwright-{secrets.token_hex(6)}",
            will=will,
            keepalive=_KEEP_ALIVE_S,
            timeout=_TIMEOUT_WALL_S,
            username=self._login.username,
            password=self._login.password,
            tls_context=self._login.tls_context() if self.broker.tls else None,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet_logger(),
        )
        async with client:
            await client.subscribe([(topic, 1) for topic in self._subscriptions])
            self._client = client
            try:
                self.on_connect()
                up.set()
                async for incoming in client.messages:
                    self._deliver(incoming)
            except asyncio.CancelledError:
                # Leaving in good order sends no will.
                if self.farewell:
                    self.send(*self.farewell[:2], retain=self.farewell[2])
                if self._sending:
                    await asyncio.wait(self._sending, timeout=1.0)
                raise
            except aiomqtt.MqttError:
                log.warning("lost the broker at %s; trying again", self.broker)
                self.on_disconnect()
                raise
            finally:
                self._client = None
                for task in self._sending:
                    task.cancel()

    def _deliver(self, incoming: aiomqtt.Message) -> None:
        topic = incoming.topic.value
        matching = (each for pattern, each in self._subscriptions.items() if _matches(topic, pattern))
        subscription = self._subscriptions.get(topic) or next(matching, None)
        if subscription is None or not incoming.payload:
            return
        try:
            flaw = _hand_over(subscription, incoming)
        except Exception:  # No message may end a daemon.
            log.exception("could not act on a message")
            flaw = "troublesome"
        if flaw:
            self.dropped += 1
            # A flood of them must not fill the disk.
            if self.dropped <= _LOGGED_DROPS or self.dropped % _LOGGED_DROPS == 0:
                log.warning("refused a message on %.200s, as it is %s (%d so far)", ascii(topic), flaw, self.dropped)


_adapter: Callable[[Any], TypeAdapter[Any]] = functools.cache(TypeAdapter)


@functools.lru_cache(maxsize=4096)
def _matches(topic: str, pattern: str) -> bool:
    """A hundred agents send a thousand heartbeats a second, always on the same topics."""
    return aiomqtt.Topic(topic).matches(pattern)


def _hand_over(subscription: _Subscription, incoming: aiomqtt.Message) -> str | None:
    """Return what is wrong with a message that is not handed over."""
    if incoming.retain and subscription.retained is not True:
        return None if subscription.retained else "retained"
    if len(incoming.payload) > MAX_MESSAGE_BYTES:
        return f"over {MAX_MESSAGE_BYTES:,} bytes"
    try:
        message = subscription.adapter.validate_json(incoming.payload)
    except ValidationError as error:
        first = error.errors()[0]
        return f"malformed: {first['loc']!a:.100} {first['msg']!a:.200}"
    if (
        subscription.sender
        and getattr(message, subscription.sender[0]) != incoming.topic.value.split("/")[subscription.sender[1]]
    ):
        return "in another's name"
    subscription.handle(message)
    return None


async def _publish(client: aiomqtt.Client, topic: str, message: Message | None, qos: int, retain: bool) -> None:
    with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
        # aiomqtt's own time-out can swallow a cancellation.
        async with asyncio.timeout(_TIMEOUT_WALL_S):
            await client.publish(topic, message.model_dump_json() if message else "", qos, retain, timeout=math.inf)


def _unless_closed_socket(events: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """As a connection breaks, aiomqtt may still ask to write to its socket. The link reports the loss itself."""
    if "add_writer" not in context["message"]:
        events.default_exception_handler(context)


def _quiet_logger() -> logging.Logger:
    """aiomqtt logs what the link reports itself, and warns of every burst of messages."""
    logger = log.getChild("client")
    logger.setLevel(logging.CRITICAL)
    return logger
