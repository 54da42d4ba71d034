# A horizontal direct-drive arm with three joints, after K. Kiguchi, "Robot Contact Motion Control Using
# Environment Impedance Identification" (Ottawa, 1993).
# The friction is the most that was measured. Assumed: ranges, speeds, accelerations, shapes, the stiffness of its
# position loops, the third joint's friction, and the inertias about x and y, which never act.
format: 1
name: planar
joints:
  j1: &joint {range: [-170 deg, 170 deg], speed: 180 deg/s, acceleration: 10 rad/s^2}
  j2: {<<: *joint, range: [-140 deg, 140 deg]}
  j3: {<<: *joint, range: [-140 deg, 140 deg]}
links:
  - joint: j1
    a: 220.7 mm
    torque: 88.2 N*m
    friction: 4.41 N*m
    stiffness: 20000 N*m/rad
    mass: 12.88 kg
    com: [-47.6 mm, 0 mm, 0 mm]
    inertia: [0.07 kg*m^2, 0.138841 kg*m^2, 0.138841 kg*m^2]
    shapes: [{capsule: {start: [-220.7 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 40 mm}}]
  - joint: j2
    a: 160.3 mm
    torque: 9.8 N*m
    friction: 0.98 N*m
    stiffness: 3000 N*m/rad
    mass: 5.95 kg
    com: [-61.9 mm, 0 mm, 0 mm]
    inertia: [0.02 kg*m^2, 0.039523 kg*m^2, 0.039523 kg*m^2]
    shapes: [{capsule: {start: [-160.3 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 30 mm}}]
  - joint: j3
    a: 150.8 mm
    torque: 2 N*m
    friction: 0.02 N*m
    stiffness: 100 N*m/rad
    mass: 0.44 kg
    com: [-91.8 mm, 0 mm, 0 mm]
    inertia: [0.0002 kg*m^2, 0.001339 kg*m^2, 0.001339 kg*m^2]
    shapes: [{capsule: {start: [-150.8 mm, 0 mm, 0 mm], end: [-12 mm, 0 mm, 0 mm], radius: 12 mm}}]
# The encoders have 614,400, 409,600 and 2,000 counts a turn.
motors:
  m1: {joint: j1, step: 0.0005859375 deg}
  m2: {joint: j2, step: 0.00087890625 deg}
  m3: {joint: j3, step: 0.18 deg}
