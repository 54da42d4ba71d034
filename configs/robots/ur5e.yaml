# Universal Robots UR5e, in the controller's base frame.
# From the vendor: the DH table, ranges, speeds, masses and centres of mass.
# Assumed: accelerations, servo lag, stiffness, inertias and shapes.
format: 1
name: ur5e
payload: 5 kg
servo_lag: 20 ms
joints:
  base: &joint {range: [-360 deg, 360 deg], speed: 180 deg/s, acceleration: 300 deg/s^2}
  shoulder: *joint
  elbow: {<<: *joint, range: [-180 deg, 180 deg]}  # The arm meets itself before the joint's own ±360°.
  wrist1: *joint
  wrist2: *joint
  wrist3: *joint
base_shapes:
  - {cylinder: {diameter: 150 mm, length: 98 mm}, position: [0 mm, 0 mm, 49 mm]}
links:
  - name: shoulder
    joint: base
    d: 162.5 mm
    alpha: 90 deg
    stiffness: 120 kN*m/rad
    mass: 3.761 kg
    com: [0 mm, -25.61 mm, 1.93 mm]
    inertia: [0.0103 kg*m^2, 0.0067 kg*m^2, 0.0103 kg*m^2]
    shapes:
      - capsule: {start: [0 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 70 mm], radius: 62 mm}
  - name: upper_arm
    joint: shoulder
    a: -425 mm
    stiffness: 120 kN*m/rad
    mass: 8.058 kg
    com: [212.5 mm, 0 mm, 113.36 mm]
    inertia: [0.0151 kg*m^2, 0.134 kg*m^2, 0.134 kg*m^2]
    shapes:
      - capsule: {start: [425 mm, 0 mm, 138 mm], end: [0 mm, 0 mm, 138 mm], radius: 62 mm}
  - name: forearm
    joint: elbow
    a: -392.2 mm
    stiffness: 120 kN*m/rad
    mass: 2.846 kg
    com: [150 mm, 0 mm, 26.5 mm]
    inertia: [0.0041 kg*m^2, 0.0312 kg*m^2, 0.0312 kg*m^2]
    shapes:
      - capsule: {start: [392.2 mm, 0 mm, 20 mm], end: [392.2 mm, 0 mm, 70 mm], radius: 60 mm}
      - capsule: {start: [392.2 mm, 0 mm, 7 mm], end: [0 mm, 0 mm, 7 mm], radius: 42 mm}
  - name: wrist1
    joint: wrist1
    d: 133.3 mm
    alpha: 90 deg
    stiffness: 30 kN*m/rad
    mass: 1.37 kg
    com: [0 mm, -1.8 mm, 16.34 mm]
    inertia: [0.0026 kg*m^2, 0.0026 kg*m^2, 0.0022 kg*m^2]
    shapes:
      - capsule: {start: [0 mm, 0 mm, -20 mm], end: [0 mm, 0 mm, 30 mm], radius: 42 mm}
      - capsule: {start: [0 mm, -80 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 40 mm}
  - name: wrist2
    joint: wrist2
    d: 99.7 mm
    alpha: -90 deg
    stiffness: 30 kN*m/rad
    mass: 1.3 kg
    com: [0 mm, 1.8 mm, 16.34 mm]
    inertia: [0.0024 kg*m^2, 0.0024 kg*m^2, 0.0021 kg*m^2]
    shapes:
      - capsule: {start: [0 mm, 0 mm, -20 mm], end: [0 mm, 0 mm, 30 mm], radius: 42 mm}
  - name: wrist3
    joint: wrist3
    d: 99.6 mm
    stiffness: 30 kN*m/rad
    mass: 0.365 kg
    com: [0 mm, 0 mm, -1.159 mm]
    inertia: [0.0002 kg*m^2, 0.0002 kg*m^2, 0.0003 kg*m^2]
    shapes:
      - {cylinder: {diameter: 76 mm, length: 44 mm}, position: [0 mm, 0 mm, -22 mm]}
