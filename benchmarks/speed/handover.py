"""From an agent's sending a result to its having the next command, beside a bare QoS 1 round trip.

The round trip is one between two processes too: a message goes through the broker to an aiomqtt client that sends it
back. Each measurement starts on a broker that has been quiet for a moment, as it would be at the end of a real step.
"""

import asyncio
import socket
import sys
import time

import aiomqtt

from benchmarks.hall import TOPICS, agent_link, hall, keep_beating, report_done
from tasks.protocol.messages import Reply
from tests.support import PATIENCE_S, background

STEPS = 500
QUIET_S = 0.01


def bare_client(port):
    return aiomqtt.Client("127.0.0.1", port, socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)])


async def echo(port):
    async with bare_client(port) as client:
        await client.subscribe("ping", qos=1)
        await client.publish("pong", b"ready", qos=1, retain=True)
        async for message in client.messages:
            await client.publish("pong", message.payload, qos=1)


async def in_turns(broker):
    commands = asyncio.Queue()
    ours_s = []
    bare_s = []
    link = agent_link("arm", broker, commands.put_nowait)
    beating = asyncio.create_task(keep_beating(link, "arm"))
    async with asyncio.timeout(PATIENCE_S), bare_client(broker.port) as client:
        await client.subscribe("pong", qos=1)
        await anext(client.messages)
        command = await commands.get()
        for _ in range(STEPS):
            link.send(TOPICS.robot("arm", "reply"), Reply(id=command.id, robot="arm"))
            await asyncio.sleep(QUIET_S)
            started_s = time.perf_counter()
            await client.publish("ping", b"x" * 200, qos=1)
            await anext(client.messages)
            bare_s.append(time.perf_counter() - started_s)
            await asyncio.sleep(QUIET_S)
            started_s = time.perf_counter()
            last = command
            report_done(link, "arm", command)
            while command.id == last.id:
                command = await commands.get()
            ours_s.append(time.perf_counter() - started_s)
    beating.cancel()
    await asyncio.wait([beating])
    return ours_s, bare_s


def samples_s():
    with (
        hall(["arm"], jobs=1, steps=STEPS + 1) as (broker, _),
        background(sys.executable, "-m", __name__, broker.port),
    ):
        return asyncio.run(in_turns(broker))


if __name__ == "__main__":
    asyncio.run(echo(int(sys.argv[1])))
