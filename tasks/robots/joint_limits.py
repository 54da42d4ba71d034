"""A joint's limits as a model file or a cell file gives them."""

from tasks.core.units import JointAcceleration, JointPosition, JointSpeed
from tasks.loading.fields import Spec
from tasks.robots.model import Joint


class JointLimits(Spec):
    """Limits that replace a joint's own. What is left out stays as it is."""

    range: tuple[JointPosition, JointPosition] | None = None
    speed: JointSpeed | None = None
    acceleration: JointAcceleration | None = None

    def applied_to(self, joint: Joint) -> Joint:
        """Return the joint with these limits, after checking their units against its kind."""
        given = [each for each in (*(self.range or ()), self.speed, self.acceleration) if each]
        if any(each.sliding != joint.sliding for each in given):
            raise ValueError(f"{joint.name} joint takes {'lengths' if joint.sliding else 'angles'}; mend the units")
        lower, upper = (bound.value for bound in self.range) if self.range else (joint.lower, joint.upper)
        speed = self.speed.value if self.speed else joint.max_speed
        acceleration = self.acceleration.value if self.acceleration else joint.max_acceleration
        if lower >= upper or min(speed, acceleration) <= 0:
            raise ValueError(f"give {joint.name} joint a range of [lower, upper], and limits above zero")
        return Joint(joint.name, joint.sliding, lower, upper, speed, acceleration)
