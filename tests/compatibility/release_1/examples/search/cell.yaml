# As configs/insertion, but the hole may be up to 5 mm from where it is believed to be: far beyond its chamfer.
format: 1
name: search

robots:
  arm:
    model: ur5e
    base: {rpy: [0 deg, 0 deg, 180 deg]}
    home: [0 deg, -80 deg, 120 deg, -130 deg, -90 deg, 0 deg]
    arm: {driver: sim}
    sensor: {driver: sim}
    gripper: {driver: sim, opening: 60 mm}
    tool: {tcp: {position: [0 mm, 0 mm, 150 mm]}, mass: 0.9 kg, com: [0 mm, 0 mm, 58 mm]}

fixtures:
  block:
    position: [473.943 mm, 133.3 mm, 41.342 mm]
    box: [80 mm, 80 mm, 40 mm]
    holes:
      HOLE: {diameter: 25.460 mm, depth: 20 mm, chamfer: 1 mm}

parts:
  PEG:
    at: arm
    cylinder: {diameter: 25.427 mm, length: 45 mm}
    mass: 0.18 kg
    grasps:
      top: {position: [0 mm, 0 mm, 36 mm]}

simulation:
  friction: {min: 0.2, max: 0.5}
  robots:
    arm:
      sensor: {force_noise: 0.1 N, torque_noise: 0.002 N*m}
  fixtures:
    block:
      error: {offset: {min: 0 mm, max: 5 mm}, tilt: {min: 0 deg, max: 2 deg}}
