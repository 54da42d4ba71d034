"""The link to the broker: staying connected, and refusing bad messages."""

import asyncio

import aiomqtt
import pytest

from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from drivers.mqtt.subscription import Subscription
from tasks.core.errors import InputError
from tasks.protocol.messages import Receipt
from tests.support import BROKERS, PATIENCE_S, broker_process, free_port


async def echo(link, heard, name):
    """Send until the message comes back, as every sender does."""
    async with asyncio.timeout(PATIENCE_S):
        while Receipt(id=name) not in heard:
            link.send("test/topic", Receipt(id=name))
            await asyncio.sleep(0.05)


@pytest.mark.parametrize("kind", BROKERS)
def test_reconnects_and_subscribes_again(kind, tmp_path):
    port = free_port()
    heard = []
    events = []
    link = Link(Broker("127.0.0.1", port), lambda: events.append("up"), lambda: events.append("down"))
    link.listen("test/+", Receipt, heard.append)

    async def scenario():
        first = broker_process(kind, tmp_path, port)
        first.__enter__()
        async with link.connected():
            try:
                await echo(link, heard, "before")
            finally:
                first.__exit__(None, None, None)
            with broker_process(kind, tmp_path, port):
                await echo(link, heard, "after")

    asyncio.run(scenario())
    assert events[:3] == ["up", "down", "up"]


def test_retained_and_malformed_messages_are_dropped_and_logged(broker, caplog):
    address = Broker.parse(broker)
    heard = []
    link = Link(address)
    link.listen("test/topic", Receipt, heard.append)

    async def scenario():
        async with aiomqtt.Client(address.host, address.port) as stranger:
            await stranger.publish("test/topic", Receipt(id="stale").model_dump_json(), qos=1, retain=True)
            async with link.connected():
                for junk in (b"\xff\xfe", b"[]", b'{"v": 2, "id": "future"}'):
                    await stranger.publish("test/topic", junk, qos=1)
                await echo(link, heard, "good")

    asyncio.run(scenario())
    assert {message.id for message in heard} == {"good"}
    assert caplog.text.count("malformed") == 3
    assert "retained" in caplog.text


@pytest.mark.parametrize(
    "url", ["localhost:1883", "http://localhost", "mqtt://", "mqtt://host:port", "mqtt://a:b@host"]
)
def test_bad_addresses_are_refused(url):
    with pytest.raises(InputError, match="takes no login" if "@" in url else "such as mqtt://"):
        Broker.parse(url)


@pytest.mark.parametrize(("retained", "flaw", "count"), [(True, None, 1), (False, "retained", 0), ("ignored", None, 0)])
def test_a_stored_message_is_taken_refused_or_ignored(retained, flaw, count):
    heard = []
    subscription = Subscription("test/topic", Receipt, heard.append, retained, sender_field=None)
    payload = Receipt(id="stored").model_dump_json().encode()
    assert subscription.deliver("test/topic", payload, was_retained=True) == flaw
    assert len(heard) == count


def test_a_message_must_name_the_sender_that_its_topic_does():
    heard = []
    subscription = Subscription("test/+/receipt", Receipt, heard.append, retained=False, sender_field="id")
    payload = Receipt(id="left").model_dump_json().encode()
    assert subscription.deliver("test/right/receipt", payload, was_retained=False) == "in another's name"
    assert subscription.deliver("test/left/receipt", payload, was_retained=False) is None
    assert heard == [Receipt(id="left")]
