"""Carries out `Hybrid`: force control on some axes of a task frame, and position control on the others.

`phases` sequences the work. `force_loop` runs each tick of it and watches for faults, and a drive commands the arm.
"""
