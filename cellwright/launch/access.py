"""Who may read and write which topics, as Mosquitto's files have it."""

import base64
import hashlib
import secrets
from collections.abc import Iterable
from typing import NamedTuple

from tasks.protocol.topics import Topics
from tasks.world.cell import Cell

_ITERATIONS = 1000  # The passwords are 192 random bits, so the hash need not be slow.


class Rights(NamedTuple):
    """The topics that one user may read and write."""

    reads: list[str]
    writes: list[str]


def rights(cell: Cell) -> dict[str, Rights]:
    """Return each user of a cell with its rights. A cell's name has no dots, so no two cells share a user."""
    topics = Topics(cell.name)
    states = topics.robot("+", "state")
    answers = topics.answer("+")
    heartbeats = topics.robot("+", "heartbeat")
    stops = topics.stop("+")
    watching = [topics.status, states, heartbeats, topics.job("+"), answers, topics.robot("+", "stream"), stops]
    watching.append(topics.robot("+", "trace"))
    users = {
        "viewer": Rights(watching, [topics.queries]),
        "operator": Rights(watching, [topics.queries, topics.requests, stops, topics.stream("+")]),
        "orchestrator": Rights(
            [
                topics.requests,
                topics.queries,
                stops,
                topics.robot("+", "reply"),
                heartbeats,
                answers,
                topics.status,
                topics.presenter("+"),
            ],
            [
                topics.status,
                states,
                topics.job("+"),
                answers,
                topics.robot("+", "command"),
                stops,
                topics.queries,
            ],
        ),
    }
    for name in cell.robots:
        heard = [topics.robot("+", "lease"), topics.robot("+", "stream"), topics.stream("+"), topics.gnt("+")]
        own = [topics.robot(name, leaf) for leaf in ("reply", "heartbeat", "lease", "stream", "trace")]
        users[f"agent.{name}"] = Rights(
            [topics.robot(name, "command"), topics.robot(name, "heartbeat"), stops, *heard],
            [*own, topics.req("+", name)],
        )
    for name in cell.feeders:
        users[f"agent.{name}"] = Rights(
            [topics.req(name, "+"), heartbeats, topics.presenter(name)], [topics.gnt(name), topics.presenter(name)]
        )
    return {f"{cell.name}.{role}": granted for role, granted in users.items()}


def access_list(cells: Iterable[Cell]) -> str:
    """Return the text of Mosquitto's `acl_file` for these cells."""
    lines = ["# Written by `cellwright broker-config`. What is not listed is refused."]
    for cell in cells:
        for user, (reads, writes) in rights(cell).items():
            lines += ["", f"user {user}"]
            lines += [f"topic read {topic}" for topic in reads]
            lines += [f"topic write {topic}" for topic in writes]
    return "\n".join(lines) + "\n"


def password_line(user: str, password: str) -> str:
    """Return a user's line for Mosquitto's `password_file`, hashed as mosquitto_passwd does: PBKDF2 with SHA-512."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"{user}:$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"
