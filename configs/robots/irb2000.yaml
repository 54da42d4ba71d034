# ABB IRB 2000, after C. Y. Chong, "Cooperative Robots" (Lund, 2005).
# Joint 3 is absolute: it is measured from the horizontal, not from link 2.
# Assumed: ranges, speeds, gear ratios, servo lag, stiffness, masses and shapes.
format: 1
name: irb2000
payload: 10 kg  # Assumed.
servo_lag: 100 ms
joints:
  j1: &arm {range: [-180 deg, 180 deg], speed: 115 deg/s, acceleration: 2 rad/s^2}
  j2: {<<: *arm, range: [-100 deg, 110 deg]}
  j3: {<<: *arm, range: [-160 deg, 170 deg]}
  j4: &wrist {range: [-200 deg, 200 deg], speed: 280 deg/s, acceleration: 2 rad/s^2}
  j5: {<<: *wrist, range: [-120 deg, 120 deg], speed: 300 deg/s}
  j6: {<<: *wrist, speed: 300 deg/s}
coupled_limits:
  - {joints: {j3: 1, j2: -1}, range: [-60 deg, 60 deg]}
base_shapes:
  - {cylinder: {diameter: 500 mm, length: 500 mm}, position: [0 mm, 0 mm, 250 mm]}
links:
  - name: column
    joint: j1
    d: 750 mm
    alpha: -90 deg
    stiffness: 3000 kN*m/rad
    mass: 80 kg
    inertia: [3 kg*m^2, 3 kg*m^2, 3 kg*m^2]
    shapes: [{sphere: {diameter: 420 mm}}]
  - name: lower_arm
    joint: j2
    theta: -90 deg
    a: 710 mm
    stiffness: 3000 kN*m/rad
    mass: 40 kg
    com: [-400 mm, 0 mm, 0 mm]
    inertia: [0.3 kg*m^2, 2 kg*m^2, 2 kg*m^2]
    shapes: [{capsule: {start: [-710 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 110 mm}}]
  - name: elbow
    joint: {j3: 1, j2: -1}
    a: 125 mm
    alpha: -90 deg
    stiffness: 2000 kN*m/rad
    mass: 25 kg
    inertia: [0.5 kg*m^2, 0.5 kg*m^2, 0.3 kg*m^2]
    shapes: [{capsule: {start: [0 mm, 0 mm, -150 mm], end: [0 mm, 0 mm, 200 mm], radius: 120 mm}}]
  - name: upper_arm
    joint: j4
    d: 850 mm
    alpha: 90 deg
    stiffness: 200 kN*m/rad
    mass: 12 kg
    com: [0 mm, -300 mm, 0 mm]
    inertia: [0.4 kg*m^2, 0.03 kg*m^2, 0.4 kg*m^2]
    shapes:
      - capsule: {start: [0 mm, -550 mm, 0 mm], end: [0 mm, -200 mm, 0 mm], radius: 60 mm}
      - capsule: {start: [0 mm, -200 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 30 mm}
  - {name: wrist, joint: j5, alpha: -90 deg, stiffness: 200 kN*m/rad, mass: 2 kg, shapes: [{sphere: {diameter: 110 mm}}]}
  - name: flange
    joint: j6
    theta: 180 deg
    d: 100 mm
    stiffness: 200 kN*m/rad
    mass: 0.5 kg
    shapes: [{cylinder: {diameter: 70 mm, length: 30 mm}, position: [0 mm, 0 mm, -15 mm]}]
# The source's sensor (110 mm, turned 230°) and tool (281 mm). A cell's own `tool.tcp` replaces this.
tool: {position: [0 mm, 0 mm, 391 mm], rpy: [0 deg, 0 deg, 230 deg]}
motors:
  m1: {joint: {j1: 120}}
  m2: {joint: {j2: 120}}
  m3: {joint: {j3: 120}}
  m4: {joint: {j4: 80}}
  m5: {joint: {j5: 80}}
  m6: {joint: {j6: 60, j5: -80}}  # Motor 5 turns joint 6 too.
