# The SIR-1 cell with hardware drivers. Nothing else differs from cell.yaml. Try it with `run --emulate`.
format: 1
name: sir1

robots:
  sir1:
    model: sir1
    home: [0 deg, 0 deg, 0 deg, 90 deg, 0 deg]
    arm: {driver: sir1, address: /dev/ttyUSB0}
    sensor: {driver: astek-fs6, address: /dev/ttyUSB1, under: block, mount: {position: [0 mm, 0 mm, -40 mm]}}
    gripper: {driver: sir1, opening: 50 mm}
    tool:
      tcp: {position: [0 mm, 0 mm, 100 mm]}
      mass: 0.4 kg
      com: [0 mm, 0 mm, 40 mm]
      stiffness: 5 N/mm
      turn_stiffness: 20 N*m/rad

fixtures:
  block:
    position: [350 mm, 0 mm, 166 mm]
    box: [50 mm, 50 mm, 40 mm]
    holes:
      HOLE: {diameter: 25.460 mm, depth: 20 mm, chamfer: 1 mm}

parts:
  PEG:
    at: sir1
    cylinder: {diameter: 25.427 mm, length: 45 mm}
    mass: 0.18 kg
    grasps:
      crosswise: {position: [0 mm, 0 mm, 36 mm], rpy: [180 deg, 90 deg, 0 deg]}

simulation:
  friction: {min: 0.2, max: 0.5}
  substeps: 2  # On so soft a tool the peg slips off the chamfer at speed, and would dent the bore by 20 µm.
  robots:
    sir1:
      sensor: {force_noise: 0.1 N, torque_noise: 0.002 N*m}
      backlash: {column: 0.5 deg, upper_arm: 0.1 deg, forearm: 0.1 deg, wrist: 0.1 deg, flange: 1 deg}
  fixtures:
    block:
      error: {offset: {min: 0 mm, max: 1 mm}, tilt: {min: 0 deg, max: 1 deg}}
