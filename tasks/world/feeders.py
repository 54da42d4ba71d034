"""Fixtures whose parts are presented on request: trays under a camera, and conveyors."""

from typing import Self

from pydantic import Field, model_validator

from tasks.core.units import Duration, Length, Size, Speed
from tasks.loading.devices import Device
from tasks.loading.fields import RobotName, Spec


class Conveyor(Spec):
    """A belt that runs along its fixture's x axis. Positions are on that axis, from the fixture's centre."""

    speed: Speed
    presence_sensor: Length
    camera: Length
    pick: dict[RobotName, tuple[Length, Length]] = Field(min_length=1)  # The stretch that each robot may use.
    gap: Size = 0.15  # The least distance from one part to the next.

    def require_within(self, half_length_m: float) -> None:
        """Refuse sensors and picking stretches that are off the belt, or in the wrong order along it."""
        for robot, (first_m, last_m) in self.pick.items():
            if not -half_length_m < self.presence_sensor <= self.camera <= first_m < last_m <= half_length_m:
                raise ValueError(
                    f"the presence sensor, the camera and {robot}'s 'pick' must come in that order along the belt, "
                    f"between {-half_length_m * 1e3:g} mm and {half_length_m * 1e3:g} mm"
                )


class Feeder(Device):
    """Presents parts when an arm asks for one. With the `external` driver, a program of the user's own does that."""

    conveyor: Conveyor | None = None
    timeout: Duration = 30.0  # From asking for a part until its position is known.

    @model_validator(mode="after")
    def _can_be_driven(self) -> Self:
        self.require_slot("feeder")
        if self.on_hardware and not (self.address and self.conveyor):
            raise ValueError(f"{self.driver} needs an 'address' and a 'conveyor'; for a camera, use 'external'")
        return self
