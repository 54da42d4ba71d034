"""Carries out the primitives.

An activity is a generator that does one tick's work before each `yield`, and returns how its primitive ended. To stop
it early, the controller throws a `StepFailure` in at the `yield`. The activity then brakes, and raises the failure.
"""
