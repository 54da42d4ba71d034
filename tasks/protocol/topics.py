"""The MQTT topics. docs/protocol.md says what goes on each."""

from typing import Literal


class Topics:
    """The MQTT topics of one cell."""

    def __init__(self, cell: str) -> None:
        self._root = f"cellwright/{cell}"
        self.status = f"{self._root}/status"
        self.requests = f"{self._root}/requests"
        self.queries = f"{self._root}/queries"

    def stop(self, job: str | None) -> str:
        return f"{self._root}/stop/{job or 'cell'}"

    def presenter(self, feeder: str) -> str:
        return f"{self._root}/feeders/{feeder}/alive"

    def answer(self, request_id: str) -> str:
        return f"{self._root}/answers/{request_id}"

    def stream(self, source: str) -> str:
        return f"{self._root}/streams/{source}"

    def req(self, feeder: str, robot: str) -> str:
        return f"{self._root}/feeders/{feeder}/req/{robot}"

    def gnt(self, feeder: str) -> str:
        return f"{self._root}/feeders/{feeder}/gnt"

    def job(self, job_id: str) -> str:
        return f"{self._root}/jobs/{job_id}"

    def robot(
        self, robot: str, leaf: Literal["state", "command", "reply", "heartbeat", "lease", "stream", "trace"]
    ) -> str:
        return f"{self._root}/robots/{robot}/{leaf}"
