# A PUMA 560 with the instrumented compliant wrist. It starts with a stylus in hand, and takes every surface for flat.
format: 1
name: wrist

robots:
  arm:
    model: puma560
    joint_limits: {j3: {range: [-225 deg, 45 deg]}}  # So that it can work close by with its elbow up.
    home: [15 deg, 50 deg, -190 deg, 0 deg, -40 deg, 15 deg]
    arm: {driver: sim}
    sensor: {driver: sim, wrist: {}}
    gripper: {driver: sim, opening: 50 mm}
    tool: {tcp: {position: [0 mm, 0 mm, 135 mm]}, mass: 0.35 kg, com: [0 mm, 0 mm, 90 mm]}
    limits: {acceleration: 1 m/s^2}

fixtures:
  plate: {position: [550 mm, -150 mm, 400 mm], box: [240 mm, 120 mm, 30 mm]}
  # It stands on its side along the plate's far edge, so that its top faces the plate's middle.
  fence: {position: [550 mm, -200 mm, 400 mm], rpy: [-90 deg, 0 deg, 0 deg], box: [240 mm, 30 mm, 10 mm]}
  block:
    position: [550 mm, 20 mm, 400 mm]
    box: [160 mm, 60 mm, 40 mm]
    holes:
      HOLE: {position: [-40 mm, 0 mm, 0 mm], diameter: 25.460 mm, depth: 20 mm, chamfer: 1 mm}
      HOLDER: {position: [40 mm, 0 mm, 0 mm], diameter: 10.5 mm, depth: 25 mm, chamfer: 2 mm}
  tray: {position: [550 mm, 120 mm, 400 mm], box: [60 mm, 60 mm, 20 mm]}

parts:
  STYLUS:
    at: arm
    cylinder: {diameter: 10 mm, length: 55 mm}
    tip: ball
    mass: 0.02 kg
    grasps:
      top: {position: [0 mm, 0 mm, 45 mm]}
  PEG:
    at: tray
    cylinder: {diameter: 25.427 mm, length: 45 mm}
    mass: 0.18 kg
    grasps:
      top: {position: [0 mm, 0 mm, 36 mm]}

simulation:
  friction: {min: 0.2, max: 0.3}
  fixtures:
    plate: {stiffness: 10 kN/m, waves: {height: 5 mm, length: 100 mm}}
    fence: {stiffness: 10 kN/m, bend: {at: 0 mm, angle: 5 deg}}
    block:
      error: {offset: {min: 0 mm, max: 0.8 mm}, tilt: {min: 0 deg, max: 1 deg}}
