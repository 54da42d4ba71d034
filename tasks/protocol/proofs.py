"""How daemons show each other which cell they have loaded."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from tasks.protocol.messages import CellProof
from tasks.world.cell import Cell
from tasks.world.digest import cell_digests, digest_of

_MESSAGES_PER_DETAILS = 10


def proof_of(cell: Cell) -> CellProof:
    details = cell_digests(cell)
    return CellProof(digest=digest_of(details), details=details)


def repeated(proof: CellProof) -> Iterator[CellProof]:
    """Return the proof for each of a daemon's signs of life. The first has the details, and then every tenth."""
    brief = CellProof(digest=proof.digest)
    return itertools.cycle([proof, *itertools.repeat(brief, _MESSAGES_PER_DETAILS - 1)])


def simulator_proof_path(socket: Path) -> Path:
    """Return the file in which the simulator that listens at this socket leaves its proof, before it listens."""
    return socket.with_suffix(".proof")


def simulator_proof(socket: Path) -> CellProof | None:
    """Return the proof of the simulator at this socket. One of the first release leaves none."""
    try:
        return CellProof.model_validate_json(simulator_proof_path(socket).read_bytes())
    except (OSError, ValueError):
        return None
