"""The parts of sensing, each by itself: which readings are used, and the acceleration that a plan implies."""

import numpy as np
import pytest

from agents.control.arm.reading_check import ReadingCheck
from agents.estimation.planned_acceleration import PlannedAcceleration
from drivers.devices import SATURATED, WrenchReading
from tasks.core.errors import DeviceFault


@pytest.mark.parametrize(("wrench", "flaw"), [(np.full(6, np.nan), "not numbers"), (SATURATED, "saturated")])
def test_bad_readings_are_skipped_until_the_last_good_one_is_50_ms_old(wrench, flaw, demo_cell):
    check = ReadingCheck(demo_cell.robots["left"])
    assert check.usable("force sensor", WrenchReading(np.ones(6), 1.0), 1.0)
    assert not check.usable("force sensor", WrenchReading(wrench, 1.048), 1.048)
    with pytest.raises(DeviceFault, match=flaw):
        check.usable("force sensor", WrenchReading(wrench, 1.052), 1.052)


def test_a_plans_acceleration_is_found_after_the_servos_lag_and_fades_at_rest():
    acceleration = PlannedAcceleration(servo_lag_s=0.02, dt_s=0.002)
    planned_mps2 = np.array([1.0, -2.0, 0.5])
    for time_s in np.arange(0.0, 0.3, 0.002):
        acceleration.update(planned_mps2 * time_s**2 / 2)
    assert acceleration.world_mps2 == pytest.approx(planned_mps2, rel=1e-3)
    for _ in range(200):
        acceleration.update(None)
    assert acceleration.world_mps2 == pytest.approx([0, 0, 0], abs=1e-5)
