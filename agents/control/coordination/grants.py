"""An arm's side of the feeder protocol: it sends requests (REQ), and is granted a part's position (GNT)."""

import math

from tasks.core.errors import ObjectFailure
from tasks.core.poses import Array
from tasks.protocol.messages import Gnt, Req

_REPEAT_S = 0.1


class Grants:
    """One robot's requests to feeder servers in the present step, and the best answer so far to the latest."""

    def __init__(self, robot: str) -> None:
        self._robot = robot
        self.start_step("")

    def start_step(self, command: str) -> None:
        """Forget the last step's answers, and heed only those to this command."""
        self._command = command
        self._start_request(command)

    def start_pick(self, number: int) -> None:
        """Go on with the present pick, or begin the step's next. A feeder server tells picks apart by their ids."""
        request_id = self._command if number == 1 else f"{self._command}.{number}"
        if request_id != self._id:
            self._start_request(request_id)

    def _start_request(self, request_id: str) -> None:
        self._id = request_id
        self.best: Gnt | None = None  # The latest answer with a position or a refusal. Its cell time is filled in.
        self.unanswered = False
        self._asked_s = -math.inf
        self._request: Req | None = None

    def ask(self, feeder: str, part: str, now_s: float, believed_m: Array | None = None) -> None:
        """Queue a request, unless one was sent a moment ago. Call it on each tick until there is an answer."""
        if now_s - self._asked_s >= _REPEAT_S:
            near_m = None if believed_m is None else believed_m.tolist()
            self._request = Req(
                id=self._id, feeder=feeder, robot=self._robot, part=part, cell_time_s=now_s, near_m=near_m
            )
            self._asked_s = now_s
            self.unanswered = True

    def take_request(self) -> Req | None:
        """Return the request that is to be sent, if there is one."""
        request = self._request
        self._request = None
        return request

    def hear(self, grant: Gnt, now_s: float) -> None:
        """Take a feeder server's answer, unless it is for another pick."""
        if grant.id != self._id:
            return
        self.unanswered = False
        # A rough position that comes late must not replace a refined one.
        superseded = self.best is not None and self.best.refined and not grant.refined
        if grant.refusal or (grant.position_m and not superseded):
            seen_s = now_s - grant.age_s if grant.cell_time_s is None else grant.cell_time_s
            self.best = grant.model_copy(update={"cell_time_s": seen_s})

    def has_position(self, refined: bool) -> bool:
        """Whether a position has been granted, and a refined one if that is needed. A refusal is raised."""
        if self.best and self.best.refusal:
            raise ObjectFailure(self.best.refusal)
        return self.best is not None and (self.best.refined or not refined)
