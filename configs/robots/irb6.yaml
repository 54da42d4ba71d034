# ABB IRB 6, after C. Y. Chong, "Cooperative Robots" (Lund, 2005). Five joints; the tool points along its x axis.
# Joints 2, 3 and 4 are absolute: each is measured from the vertical or the horizontal.
# Assumed: the range of joint 5, speeds, the motors' constants, servo lag, stiffness, masses and shapes.
format: 1
name: irb6
payload: 6 kg  # Assumed.
servo_lag: 120 ms
joints:
  j1: &joint {range: [-170 deg, 170 deg], speed: 95 deg/s, acceleration: 2 rad/s^2}
  j2: {<<: *joint, range: [-40 deg, 40 deg]}
  j3: {<<: *joint, range: [-25 deg, 40 deg]}
  j4: {<<: *joint, range: [-90 deg, 90 deg]}
  j5: {<<: *joint, range: [-180 deg, 180 deg]}
coupled_limits:
  - {joints: {j2: 1, j3: -1}, range: [-40 deg, 40 deg]}
base_shapes:
  - {cylinder: {diameter: 400 mm, length: 600 mm}, position: [0 mm, 0 mm, 300 mm]}
links:
  - name: column
    joint: j1
    d: 857 mm
    alpha: -90 deg
    stiffness: 1000 kN*m/rad
    mass: 40 kg
    inertia: [1 kg*m^2, 1 kg*m^2, 1 kg*m^2]
    shapes: [{sphere: {diameter: 360 mm}}]
  - name: lower_arm
    joint: j2
    theta: -90 deg
    a: 450 mm
    stiffness: 1000 kN*m/rad
    mass: 15 kg
    com: [-225 mm, 0 mm, 0 mm]
    inertia: [0.05 kg*m^2, 0.3 kg*m^2, 0.3 kg*m^2]
    shapes: [{capsule: {start: [-450 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 80 mm}}]
  - name: upper_arm
    joint: {j3: 1, j2: -1}
    theta: 90 deg
    a: 670 mm
    stiffness: 1000 kN*m/rad
    mass: 12 kg
    com: [-400 mm, 0 mm, 0 mm]
    inertia: [0.03 kg*m^2, 0.5 kg*m^2, 0.5 kg*m^2]
    shapes: [{capsule: {start: [-750 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 55 mm}}]
  - name: wrist
    joint: {j4: 1, j3: -1}
    theta: 90 deg
    alpha: 90 deg
    mass: 2 kg
    shapes: [{sphere: {diameter: 100 mm}}]
  - name: flange
    joint: j5
    d: 95 mm
    mass: 0.5 kg
    shapes: [{cylinder: {diameter: 70 mm, length: 30 mm}, position: [0 mm, 0 mm, -15 mm]}]
flange: {rpy: [0 deg, -90 deg, 0 deg]}
motors:
  m1: {joint: {j1: 158}}
  m2: {joint: j2, screw: {sides: [140 mm, 240 mm], closed_at: 90 deg, lead: 5 mm}}
  m3: {joint: j3, screw: {sides: [140 mm, 240 mm], closed_at: 95 deg, lead: 5 mm}}
  m4: {joint: {j4: 128}}
  m5: {joint: {j5: 76, j4: -128}}  # Motor 4 turns joint 5 too.
