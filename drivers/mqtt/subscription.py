"""Checks each message that comes from the broker, before any other code sees it."""

import functools
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from pydantic import TypeAdapter, ValidationError

from drivers.mqtt.broker import MAX_MESSAGE_BYTES

# What to do with a message that the broker had stored: True accepts it, False refuses it and logs that, and "ignored"
# drops it in silence.
Retained: TypeAlias = bool | Literal["ignored"]

_adapter: Callable[[Any], TypeAdapter[Any]] = functools.cache(TypeAdapter)  # They are slow to build.


class Subscription:
    """Hands the good messages on one topic pattern to `handle`, parsed as `kind`. `Link.listen` explains the rest."""

    def __init__(
        self, pattern: str, kind: Any, handle: Callable[[Any], None], retained: Retained, sender_field: str | None
    ) -> None:
        self._adapter = _adapter(kind)
        self._handle = handle
        self._retained = retained
        self._sender_field = sender_field
        self._sender_level = pattern.split("/").index("+") if sender_field else 0

    def deliver(self, topic: str, payload: bytes, was_retained: bool) -> str | None:
        """Hand a message over, or else return why it is refused, in words that follow "it is"."""
        if was_retained and self._retained == "ignored":
            return None
        if was_retained and not self._retained:
            return "retained"
        if len(payload) > MAX_MESSAGE_BYTES:
            return f"over {MAX_MESSAGE_BYTES:,} bytes"
        try:
            message = self._adapter.validate_json(payload)
        except ValidationError as error:
            first = error.errors()[0]
            return f"malformed: {first['loc']!a:.100} {first['msg']!a:.200}"
        if self._sender_field and getattr(message, self._sender_field) != topic.split("/")[self._sender_level]:
            return "in another's name"
        self._handle(message)
        return None
