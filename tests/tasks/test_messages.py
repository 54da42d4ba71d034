"""Whatever arrives is a message of its kind or a plain refusal, and the same goes for the simulator's frames."""

import json
import math
import socket
import struct
import threading
from multiprocessing.connection import Connection

from hypothesis import given, seed, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from simulator.server import Server
from simulator.world import World
from tasks.jobs.job import load_job
from tasks.loading.documents import Document
from tasks.protocol import messages, requests
from tasks.world.cell_file import load_cell
from tasks.world.scene import Scene
from tests.support import DEMO_CELL, DEMO_JOB, STARTER_CELL

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=6,
)


def samples():
    cell = load_cell(DEMO_CELL).cell
    step = load_job(Document.read(DEMO_JOB), cell).steps[0]
    scene = Scene.initial(cell)
    made = [
        (messages.Order, messages.Command(id="a", epoch=1, serial=1, sessions={"left": "s"}, step=step, scene=scene)),
        (messages.Reply, messages.Reply(id="a", robot="left", result=messages.Result(outcome="done", changes=scene))),
        (messages.Heartbeat, messages.Heartbeat(robot="left", session="s", joints=(0.0,) * 6)),
        (messages.Gnt, messages.Gnt(id="a", position_m=(0, 0, 0), quaternion=(1, 0, 0, 0))),
        (messages.Stream, messages.Stream(source="a", position_m=(0, 0, 0))),
        (requests.Request, requests.Submit(id="a", text="", parameters={"a": "b"})),
        (requests.Request, requests.Reset(id="a", robots=("left",), decision="done")),
    ]
    return [(TypeAdapter(kind), message.model_dump_json()) for kind, message in made]


SAMPLES = samples()


@seed(0)
@settings(max_examples=600, deadline=None, database=None)
@given(sample=st.sampled_from(SAMPLES), value=JSON, data=st.data())
def test_a_message_with_any_one_value_replaced_is_read_or_refused(sample, value, data):
    adapter = sample[0]
    body = json.loads(sample[1])
    parent = [body]
    key = 0
    while isinstance(parent[key], dict | list) and parent[key] and (parent == [body] or data.draw(st.booleans())):
        parent = parent[key]
        key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
    parent[key] = value
    try:
        message = adapter.validate_json(json.dumps(body))
    except ValidationError:
        return
    assert adapter.validate_json(message.model_dump_json()) == message
    assert not set(getattr(message, "id", "")) & set("/+#\n")


WORLD = World(*load_cell(STARTER_CELL)[:2], seed=0)
GREETING = json.dumps({"attach": "arm", "joints": 6, "period_s": 0.002}).encode()


@seed(0)
@settings(max_examples=150, deadline=None, database=None)
@given(
    first=st.just(GREETING)
    | st.binary(max_size=20)
    | st.dictionaries(
        st.sampled_from(["attach", "joints", "period_s", "feeder"]), JSON | st.just("arm") | st.just(6)
    ).map(lambda each: json.dumps(each).encode()),
    frame=st.binary(max_size=200)
    | st.lists(st.sampled_from([0.0, 1.0, 2.0, math.nan, math.inf, 1e300]), min_size=12, max_size=12).map(
        lambda each: struct.pack("12d", *each)
    ),
)
def test_no_frame_ends_the_simulator(first, frame, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / f"{threading.get_ident()}.sock"
    server = Server(WORLD, path, float("inf"))
    _ = path.unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX) as listener, socket.socket(socket.AF_UNIX) as caller:
        listener.bind(str(path))
        listener.listen()
        caller.connect(str(path))
        with Connection(caller.dup().detach()) as connection:
            connection.send_bytes(first)
            caller.sendall(frame)
            caller.shutdown(socket.SHUT_WR)
            server._turn(listener)
            while server._callers:
                server._turn(listener)
    assert abs(WORLD.robots["arm"].port.command).max() < 1e9
