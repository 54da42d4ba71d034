"""A device's line in a cell file: its driver, its address and the driver's own options."""

from typing import Annotated, Any, Self

from pydantic import (
    Field,
    model_validator,
)

from tasks.core.errors import suggest
from tasks.loading.fields import AnyCase, Spec
from tasks.loading.plugins import driver_class

Port = Annotated[int, Field(strict=True, ge=1, le=65535)]
Baud = Annotated[int, Field(strict=True, ge=50, le=4_000_000)]


class Device(Spec):
    """A device, and how to reach it.

    A robot has slots for an arm, a sensor, a gripper and I/O. On hardware, a device with no `address` shares the link
    of an earlier slot that has the same driver.
    """

    driver: Annotated[str, AnyCase]
    address: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def on_hardware(self) -> bool:
        return self.driver not in ("sim", "external")

    @property
    def on_a_port(self) -> bool:
        """Whether the address is a serial port. Two robots may name the same one, if their agents run on two hosts."""
        return (self.address or "").startswith("/")

    @model_validator(mode="after")
    def _known(self) -> Self:
        if not self.on_hardware:
            if self.address or self.options:
                raise ValueError(f"the driver '{self.driver}' takes no 'address' or 'options'; remove them")
            return self
        options = driver_class(self.driver).Options
        for key in self.options.keys() - options.model_fields.keys():
            raise ValueError(f"{self.driver} has no option '{key}'; {suggest(key, options.model_fields)}")
        options.model_validate(self.options)
        return self

    def require_slot(self, slot: str) -> None:
        """Refuse a hardware driver in a slot that it cannot fill, such as a gripper's driver for an arm."""
        if not self.on_hardware:
            return
        slots = driver_class(self.driver).slots
        if slot not in slots:
            raise ValueError(f"{self.driver} drives no {slot}, only {' and '.join(slots)}; choose another driver")
