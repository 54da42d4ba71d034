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
from typing import Any

import aiomqtt

from drivers.mqtt.broker import Broker
from drivers.mqtt.login import Login
from drivers.mqtt.subscription import Retained, Subscription
from tasks.core.errors import CellError
from tasks.protocol.messages import Message

log = logging.getLogger(__name__)

_KEEP_ALIVE_S = 10
_TIMEOUT_WALL_S = 10.0
_RETRY_WALL_S = 0.25
_ECHO_WALL_S = 5.0
_FAREWELL_WALL_S = 1.0  # How long the last messages get to leave.
_LOGGED_DROPS = 100  # After so many refused messages, only one in so many is logged.


@dataclass
class Link:
    """Keeps a connection to the broker up. What is sent while it is down is dropped: senders resend what matters.

    `farewell` is a topic, a message and whether to retain it. It is published on leaving, and by the broker if this
    process dies.
    """

    broker: Broker
    on_connect: Callable[[], None] = lambda: None
    on_disconnect: Callable[[], None] = lambda: None
    farewell: tuple[str, Message, bool] | None = None
    dropped: int = 0  # Messages that were malformed, too large, or retained where they may not be.
    _subscriptions: dict[str, Subscription] = field(default_factory=dict)
    _client: aiomqtt.Client | None = None
    _login: Login = field(default_factory=Login.from_environment)
    _sending: set[asyncio.Task[None]] = field(default_factory=set)

    def listen(
        self,
        topic: str,
        kind: Any,
        handle: Callable[[Any], None],
        *,
        retained: Retained = False,
        sender: str | None = None,
    ) -> None:
        """Have `handle` called with each message of type `kind` on a topic. Call this before `connected`.

        Unless `retained`, a message that the broker had stored is refused. `sender` names a field of the message that
        must equal what stands for the topic's `+`, because a broker's access rules cover only the topics.
        """
        self._subscriptions[topic] = Subscription(topic, kind, handle, retained, sender)

    @property
    def is_up(self) -> bool:
        """Whether the broker is connected at this moment."""
        return self._client is not None

    @property
    def how_to_start(self) -> str:
        """The remedy for a cell that is not running. `cellwright up` does not suit a broker that has logins."""
        return "start its daemons" if self._login.is_set else "start it with `cellwright up CELL`"

    def login_hint(self, user: str) -> str:
        """Return a sentence to add to a complaint of silence, if the login is not the `user` that should send.

        A broker drops what a user may not send, and says nothing. With nothing to doubt, the sentence is empty.
        """
        if not self._login.is_set or self._login.username == user:
            return ""
        return f". The login is {self._login.username or 'a certificate'}, and the broker may allow this only to {user}"

    async def report_first_echo(self, echoed: asyncio.Event, user: str) -> None:
        """Log that a daemon is ready once its own message has come back through the broker. Warn if that is slow."""
        try:
            await asyncio.wait_for(echoed.wait(), _ECHO_WALL_S)
        except TimeoutError:
            log.warning("%s does not pass on what this daemon says%s", self.broker, self.login_hint(user))
            await echoed.wait()
        log.info("ready on %s", self.broker)

    def send(self, topic: str, message: Message | None, *, qos: int = 1, retain: bool = False) -> None:
        """Publish a message without waiting. None, with `retain`, clears what the broker has retained."""
        if self._client is not None:
            task = asyncio.create_task(_publish(self._client, topic, message, qos, retain))
            self._sending.add(task)
            task.add_done_callback(self._sending.discard)

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Stay connected for the length of a `with` block.

        This raises `CellError` if the broker is not there at first. After that, it reconnects for as long as it takes.
        """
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
                    raise CellError(_why_no_connection(self.broker, self._login, str(error))) from None
            await asyncio.sleep(_RETRY_WALL_S)

    def _new_client(self) -> aiomqtt.Client:
        """Return a client for one session. aiomqtt cannot use one twice."""
        will = None
        if self.farewell:
            topic, message, retain = self.farewell
            will = aiomqtt.Will(topic, message.model_dump_json(), qos=1, retain=retain)
        return aiomqtt.Client(
            self.broker.host,
            self.broker.port,
            identifier=f"cellwright-{secrets.token_hex(6)}",
            will=will,
            keepalive=_KEEP_ALIVE_S,
            timeout=_TIMEOUT_WALL_S,
            username=self._login.username,
            password=self._login.password,
            tls_context=self._login.tls_context() if self.broker.tls else None,
            # Without this, each acknowledged message stalls for 40 ms.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_quiet_logger(),
        )

    async def _session(self, up: asyncio.Event) -> None:
        """Connect, subscribe, and deliver messages until the connection is lost or the task is cancelled."""
        client = self._new_client()
        async with client:
            await client.subscribe([(topic, 1) for topic in self._subscriptions])
            self._client = client
            try:
                self.on_connect()
                up.set()
                async for incoming in client.messages:
                    self._deliver(incoming)
            except asyncio.CancelledError:
                await self._say_farewell()
                raise
            except aiomqtt.MqttError:
                log.warning("lost the broker at %s; trying again", self.broker)
                self.on_disconnect()
                raise
            finally:
                self._client = None
                for task in self._sending:
                    task.cancel()

    async def _say_farewell(self) -> None:
        """Send the farewell, as a broker sends no will for a client that leaves in good order. Let the rest go out."""
        if self.farewell:
            topic, message, retain = self.farewell
            self.send(topic, message, retain=retain)
        if self._sending:
            await asyncio.wait(self._sending, timeout=_FAREWELL_WALL_S)

    def _subscription_for(self, topic: str) -> Subscription | None:
        if topic in self._subscriptions:
            return self._subscriptions[topic]
        for pattern, subscription in self._subscriptions.items():
            if _matches(topic, pattern):
                return subscription
        return None

    def _deliver(self, incoming: aiomqtt.Message) -> None:
        topic = incoming.topic.value
        subscription = self._subscription_for(topic)
        if subscription is None or not incoming.payload:
            return
        try:
            flaw = subscription.deliver(topic, incoming.payload, incoming.retain)
        except Exception:  # No message may end a daemon.
            log.exception("could not act on a message")
            flaw = "troublesome"
        if flaw:
            self.dropped += 1
            # A flood of them must not fill the disk.
            if self.dropped <= _LOGGED_DROPS or self.dropped % _LOGGED_DROPS == 0:
                log.warning("refused a message on %.200s, as it is %s (%d so far)", ascii(topic), flaw, self.dropped)


def _why_no_connection(broker: Broker, login: Login, cause: str) -> str:
    """Return a message with a remedy, from the text of the error with which the first connection failed."""
    if "CERTIFICATE_VERIFY_FAILED" in cause:
        return (
            f"the certificate of {broker} cannot be trusted ({cause}); "
            "name its authority's file in CELLWRIGHT_CA_FILE, and use the host name that it was made for"
        )
    if "authorized" in cause or "password" in cause:
        if not login.is_set:
            return f"{broker} wants a login; set CELLWRIGHT_USERNAME and CELLWRIGHT_PASSWORD_FILE"
        return f"{broker} refuses this login; check CELLWRIGHT_USERNAME and CELLWRIGHT_PASSWORD_FILE"
    if "refused" in cause or "Name or service" in cause:
        start = "start it" if login.is_set else "start a cell with `cellwright up CELL`"
        remedy = f"{start}, or give the address with --broker"
    else:
        remedy = "check the address, whether it takes mqtt:// or mqtts://, and whether it wants CELLWRIGHT_CERT_FILE"
    return f"no MQTT broker answers at {broker} ({cause}); {remedy}"


@functools.lru_cache(maxsize=4096)
def _matches(topic: str, pattern: str) -> bool:
    """This is cached because a hundred agents send a thousand heartbeats a second, always on the same topics."""
    return aiomqtt.Topic(topic).matches(pattern)


async def _publish(client: aiomqtt.Client, topic: str, message: Message | None, qos: int, retain: bool) -> None:
    with contextlib.suppress(aiomqtt.MqttError, TimeoutError):
        # aiomqtt's own time-out can swallow a cancellation.
        async with asyncio.timeout(_TIMEOUT_WALL_S):
            await client.publish(topic, message.model_dump_json() if message else "", qos, retain, timeout=math.inf)


def _unless_closed_socket(events: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Report the event loop's errors, except that aiomqtt has asked to write to a socket that has just closed.

    That happens as a connection breaks, and the link reports the loss itself.
    """
    if "add_writer" not in context["message"]:
        events.default_exception_handler(context)


def _quiet_logger() -> logging.Logger:
    """Return a silenced logger for aiomqtt, which repeats what the link reports, and warns of every burst."""
    logger = log.getChild("client")
    logger.setLevel(logging.CRITICAL)
    return logger
