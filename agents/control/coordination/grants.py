"""An arm's side of REQ and GNT, for the length of one step."""

import math

from tasks.core.errors import ObjectFailure
from tasks.protocol.messages import Gnt, Req

_REPEAT_S = 0.1


class Grants:
    def __init__(self, command: str = "", robot: str = "") -> None:
        self._command = command
        self._robot = robot
        self.best: Gnt | None = None
        self.unanswered = False
        self._asked_s = -math.inf
        self._request: Req | None = None

    def ask(self, feeder: str, part: str, now_s: float) -> None:
        if now_s - self._asked_s >= _REPEAT_S:
            self._request = Req(id=self._command, feeder=feeder, robot=self._robot, part=part, cell_time_s=now_s)
            self._asked_s = now_s
            self.unanswered = True

    def take_request(self) -> Req | None:
        request = self._request
        self._request = None
        return request

    def hear(self, grant: Gnt, now_s: float) -> None:
        if grant.id != self._command:
            return
        self.unanswered = False
        # A rough position that comes late must not replace a refined one.
        if grant.refusal or (grant.position_m and (grant.refined or not (self.best and self.best.refined))):
            seen_s = now_s - grant.age_s if grant.cell_time_s is None else grant.cell_time_s
            self.best = grant.model_copy(update={"cell_time_s": seen_s})

    def has(self, refined: bool) -> bool:
        if self.best and self.best.refusal:
            raise ObjectFailure(self.best.refusal)
        return self.best is not None and (self.best.refined or not refined)
