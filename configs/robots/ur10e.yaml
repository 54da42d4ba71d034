# Universal Robots UR10e, in the controller's base frame.
# From the vendor: the DH table, ranges, speeds, masses and centres of mass.
# Assumed: accelerations, servo lag, stiffness, inertias and shapes.
format: 1
name: ur10e
payload: 12.5 kg  # Earlier ones are rated for 10 kg; see the label on the arm.
servo_lag: 20 ms
joints:
  base: &large {range: [-360 deg, 360 deg], speed: 120 deg/s, acceleration: 200 deg/s^2}
  shoulder: *large
  # The arm meets itself before the joint's own ±360°.
  elbow: {range: [-180 deg, 180 deg], speed: 180 deg/s, acceleration: 300 deg/s^2}
  wrist1: &small {range: [-360 deg, 360 deg], speed: 180 deg/s, acceleration: 300 deg/s^2}
  wrist2: *small
  wrist3: *small
base_shapes:
  - {cylinder: {diameter: 190 mm, length: 98 mm}, position: [0 mm, 0 mm, 49 mm]}
links:
  - name: shoulder
    joint: base
    d: 180.7 mm
    alpha: 90 deg
    stiffness: 300 kN*m/rad
    mass: 7.369 kg
    com: [21 mm, 0 mm, 27 mm]
    inertia: [0.034 kg*m^2, 0.035 kg*m^2, 0.022 kg*m^2]
    shapes:
      - capsule: {start: [0 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 90 mm], radius: 78 mm}
  - name: upper_arm
    joint: shoulder
    a: -612.7 mm
    stiffness: 300 kN*m/rad
    mass: 13.051 kg
    com: [380 mm, 0 mm, 158 mm]
    inertia: [0.028 kg*m^2, 0.77 kg*m^2, 0.77 kg*m^2]
    shapes:
      - capsule: {start: [612.7 mm, 0 mm, 176 mm], end: [0 mm, 0 mm, 176 mm], radius: 76 mm}
  - name: forearm
    joint: elbow
    a: -571.55 mm
    stiffness: 200 kN*m/rad
    mass: 3.989 kg
    com: [240 mm, 0 mm, 68 mm]
    inertia: [0.01 kg*m^2, 0.31 kg*m^2, 0.31 kg*m^2]
    shapes:
      - capsule: {start: [571.55 mm, 0 mm, 50 mm], end: [571.55 mm, 0 mm, 100 mm], radius: 64 mm}
      - capsule: {start: [571.55 mm, 0 mm, 39 mm], end: [0 mm, 0 mm, 39 mm], radius: 48 mm}
  - name: wrist1
    joint: wrist1
    d: 174.15 mm
    alpha: 90 deg
    stiffness: 40 kN*m/rad
    mass: 2.1 kg
    com: [0 mm, 7 mm, 18 mm]
    inertia: [0.005 kg*m^2, 0.005 kg*m^2, 0.004 kg*m^2]
    shapes:
      - capsule: {start: [0 mm, 0 mm, -20 mm], end: [0 mm, 0 mm, 35 mm], radius: 48 mm}
      - capsule: {start: [0 mm, -85 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 46 mm}
  - name: wrist2
    joint: wrist2
    d: 119.85 mm
    alpha: -90 deg
    stiffness: 40 kN*m/rad
    mass: 1.98 kg
    com: [0 mm, 7 mm, 18 mm]
    inertia: [0.005 kg*m^2, 0.005 kg*m^2, 0.004 kg*m^2]
    shapes:
      - capsule: {start: [0 mm, 0 mm, -20 mm], end: [0 mm, 0 mm, 35 mm], radius: 48 mm}
  - name: wrist3
    joint: wrist3
    d: 116.55 mm
    stiffness: 40 kN*m/rad
    mass: 0.615 kg
    com: [0 mm, 0 mm, -26 mm]
    inertia: [0.0005 kg*m^2, 0.0005 kg*m^2, 0.0006 kg*m^2]
    shapes:
      - {cylinder: {diameter: 92 mm, length: 52 mm}, position: [0 mm, 0 mm, -26 mm]}
