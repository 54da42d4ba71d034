# Unimation PUMA 560 on its pedestal. The table, ranges and masses are those of P. Corke's Robotics Toolbox.
# Assumed: speeds, accelerations, centres of mass, inertias and shapes.
format: 1
name: puma560
payload: 2.5 kg  # Assumed.
joints:
  j1: &arm {range: [-160 deg, 160 deg], speed: 80 deg/s, acceleration: 200 deg/s^2}
  j2: {<<: *arm, range: [-110 deg, 110 deg]}
  j3: {<<: *arm, range: [-135 deg, 135 deg]}
  j4: &wrist {range: [-266 deg, 266 deg], speed: 220 deg/s, acceleration: 600 deg/s^2}
  j5: {<<: *wrist, range: [-100 deg, 100 deg]}
  j6: *wrist
base_shapes:
  - {cylinder: {diameter: 165 mm, length: 580 mm}, position: [0 mm, 0 mm, 290 mm]}
links:
  - name: trunk
    joint: j1
    d: 671.8 mm
    alpha: 90 deg
    mass: 10 kg
    inertia: [0.35 kg*m^2, 0.35 kg*m^2, 0.1 kg*m^2]
    shapes: [{capsule: {start: [0 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 120 mm], radius: 80 mm}}]
  - name: upper_arm
    joint: j2
    a: 431.8 mm
    mass: 17.4 kg
    com: [-360 mm, 0 mm, 230 mm]
    inertia: [0.13 kg*m^2, 0.52 kg*m^2, 0.54 kg*m^2]
    shapes: [{box: [680 mm, 200 mm, 95 mm], position: [-280 mm, 0 mm, 245 mm]}]
  - name: forearm
    joint: j3
    d: 150.05 mm
    a: 20.3 mm
    alpha: -90 deg
    mass: 4.8 kg
    com: [-20 mm, 0 mm, 70 mm]
    inertia: [0.07 kg*m^2, 0.08 kg*m^2, 0.02 kg*m^2]
    shapes: [{capsule: {start: [-20 mm, 0 mm, -40 mm], end: [0 mm, 0 mm, 330 mm], radius: 45 mm}}]
  - name: wrist
    joint: j4
    d: 431.8 mm
    alpha: 90 deg
    mass: 0.82 kg
    inertia: [0.002 kg*m^2, 0.001 kg*m^2, 0.002 kg*m^2]
    shapes: [{sphere: {diameter: 84 mm}}]
  - {name: knuckle, joint: j5, alpha: -90 deg, mass: 0.34 kg}
  - name: flange
    joint: j6
    mass: 0.09 kg
    com: [0 mm, 0 mm, 32 mm]
    shapes: [{cylinder: {diameter: 50 mm, length: 12 mm}, position: [0 mm, 0 mm, 49.88 mm]}]
flange: {position: [0 mm, 0 mm, 55.88 mm]}
