"""Tells when a request that can start motion expires, so that one which waited out a hang moves nothing."""

import asyncio
import math
import time

from tasks.protocol.messages import STALE_AFTER_WALL_S

# The page sends the time of the click in this header, on the clock that its snapshots carry.
SENT_HEADER = "x-cellwright-sent"
_TICK_WALL_S = 0.1
_CATCHING_UP_WALL_S = 1.0  # Requests that piled up during a hang are read within this time after it.


class Expiry:
    """Watches for hangs of this process. A request that is read just after one may be as old as the hang."""

    def __init__(self) -> None:
        self._ticked_s = time.monotonic()
        self._hang_began_s = -math.inf
        self._hang_ended_s = -math.inf

    async def watch(self) -> None:
        """Run until cancelled."""
        while True:
            self._tick()
            await asyncio.sleep(_TICK_WALL_S)

    def of_request(self, sent: str | None) -> float:
        """Return when a request that has just been read expires, in monotonic time. `sent` is its header."""
        now_s = self._tick()
        try:
            sent_s = float(sent or "nan")
        except ValueError:
            sent_s = math.nan
        if not sent_s <= now_s:
            sent_s = self._hang_began_s if now_s - self._hang_ended_s < _CATCHING_UP_WALL_S else now_s
        return sent_s + STALE_AFTER_WALL_S

    def _tick(self) -> float:
        now_s = time.monotonic()
        if now_s - self._ticked_s > _CATCHING_UP_WALL_S:
            self._hang_began_s = self._ticked_s
            self._hang_ended_s = now_s
        self._ticked_s = now_s
        return now_s
