"""What a tare takes for the sensor's bias, and what it leaves as contact."""

import numpy as np
import pytest

from agents.estimation.tare_check import TareCheck
from tests.support import STARTER_CELL, Bench, edited

START_M = np.zeros(3)
ABOVE_M = np.array([0.3, 0.0, 0.05])
HOVER_M = np.array([0.3, 0.0, 0.002])


class Sensor:
    """A sensor with a true bias along z, and the bias that its tares have come to."""

    def __init__(self, true_bias_n):
        self.check = TareCheck()
        self.error_n = true_bias_n  # What it reads with no load.
        self.bias_n = 0.0

    def tare(self, at_m, load_n, in_free_space):
        force_n = self.error_n + load_n
        if self.check.accept(at_m, np.array([0, 0, force_n]), np.array([0, 0, self.bias_n]), in_free_space):
            self.bias_n += force_n
            self.error_n -= force_n

    def come_down_and_tare(self, load_n):
        self.check.note_departure(ABOVE_M, np.array([0, 0, self.error_n]))
        self.tare(HOVER_M, load_n, in_free_space=True)


@pytest.mark.parametrize("true_bias_n", [0, 3, -40, 40])
@pytest.mark.parametrize("load_n", [8, 20, -20, 100])
def test_a_load_at_the_first_tare_is_given_back(true_bias_n, load_n):
    sensor = Sensor(true_bias_n)
    sensor.tare(START_M, load_n, in_free_space=False)
    sensor.tare(START_M, load_n, in_free_space=True)  # This agrees, but in the same place that proves nothing.
    sensor.come_down_and_tare(load_n=0)
    assert sensor.error_n == 0


@pytest.mark.parametrize("load_n", [20, -20])
def test_an_early_contact_is_not_taken_for_bias(load_n):
    sensor = Sensor(3)
    sensor.tare(START_M, 0, in_free_space=False)
    sensor.come_down_and_tare(load_n)
    assert sensor.error_n == 0


def test_once_two_tares_agree_a_press_against_the_bias_is_left():
    sensor = Sensor(30)
    sensor.tare(START_M, 0, in_free_space=False)
    sensor.come_down_and_tare(load_n=0)
    sensor.tare(HOVER_M, -20, in_free_space=False)
    assert sensor.error_n == 0


def test_an_arm_that_is_pushed_as_it_starts_later_reads_no_force(tmp_path):
    push = {"force": ["0 N", "0 N", "20 N"], "at": "1 ms", "duration": "0.5 s"}
    bench = Bench(edited(STARTER_CELL, tmp_path, {"simulation.robots.arm.pushes": [push]}))
    away = "move: {to: {position: [400 mm, 0 mm, 300 mm], rpy: [180 deg, 0 deg, 0 deg]}}"
    assert bench.do(away, "move: {to: home}").outcome == "done"
    assert bench.controllers["arm"].servo.wrench.force_n < 1
