# The demo cell with hardware drivers. Nothing else differs from cell.yaml. Try it with `run --emulate`.
format: 1
name: demo

robots:
  left: &ur5e
    model: ur5e
    base: {position: [0 mm, 450 mm, 0 mm], rpy: [0 deg, 0 deg, 180 deg]}
    home: [0 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]
    # The driver lines. Only these differ between a simulated cell and a real one.
    arm: {driver: ur-rtde, address: 192.0.2.11}
    sensor: {driver: ur-rtde}
    gripper: {driver: robotiq-2f, address: /dev/ttyUSB0, opening: 85 mm}
    io: {driver: ur-rtde}
    tool:
      tcp: {position: [0 mm, 0 mm, 150 mm]}
      mass: 0.9 kg
      com: [0 mm, 0 mm, 58 mm]
      shapes:
        - {box: [75 mm, 110 mm, 104 mm], position: [0 mm, 0 mm, 52 mm]}
  right:
    <<: *ur5e
    base: {position: [0 mm, -450 mm, 0 mm], rpy: [0 deg, 0 deg, 180 deg]}
    arm: {driver: ur-rtde, address: 192.0.2.12}
    gripper: {driver: robotiq-2f, address: /dev/ttyUSB1, opening: 85 mm}

# A fixture's position is the centre of its top face.
fixtures:
  stand: {position: [300 mm, 0 mm, 50 mm], box: [80 mm, 720 mm, 50 mm]}
  fixture:
    position: [620 mm, 0 mm, 50 mm]
    box: [80 mm, 720 mm, 50 mm]
    clamp: {robot: left, output: 0}
  left_tray: {position: [480 mm, 520 mm, 50 mm], box: [60 mm, 60 mm, 50 mm]}
  right_tray: {position: [480 mm, -520 mm, 50 mm], box: [60 mm, 60 mm, 50 mm]}

# A part's frame is the centre of its bottom face. Grasps and holes are given in it.
parts:
  RAIL:
    at: stand
    box: [50 mm, 700 mm, 30 mm]
    mass: 2.8 kg
    grasps:
      left_end: {position: [0 mm, 320 mm, 18 mm], rpy: [0 deg, 0 deg, 90 deg]}
      right_end: {position: [0 mm, -320 mm, 18 mm], rpy: [0 deg, 0 deg, 90 deg]}
    holes:
      RAIL_HOLE1: {position: [0 mm, 250 mm, 30 mm], diameter: 25.460 mm, depth: 20 mm, chamfer: 1 mm}
      RAIL_HOLE2: {position: [0 mm, -250 mm, 30 mm], diameter: 25.460 mm, depth: 20 mm, chamfer: 1 mm}
  PEG1: &peg
    at: left_tray
    cylinder: {diameter: 25.427 mm, length: 45 mm}
    mass: 0.18 kg
    grasps:
      top: {position: [0 mm, 0 mm, 36 mm]}
  PEG2: {<<: *peg, at: right_tray}

# Obstacles and zones are centred on their position.
obstacles:
  table: {position: [350 mm, 0 mm, -25 mm], box: [1400 mm, 1600 mm, 50 mm]}

# Only one step at a time may reach into a zone. Together these cover wherever the arms could meet.
zones:
  left_side: {position: [300 mm, 700 mm, 600 mm], box: [1800 mm, 1300 mm, 1200 mm]}
  middle: {position: [300 mm, 0 mm, 600 mm], box: [1800 mm, 100 mm, 1200 mm]}
  right_side: {position: [300 mm, -700 mm, 600 mm], box: [1800 mm, 1300 mm, 1200 mm]}

# How the true cell differs from the above. Only the simulator reads this; --seed picks the directions.
simulation:
  friction: {min: 0.2, max: 0.5}
  robots:
    left:
      error: {offset: 0.3 mm, yaw: 0.02 deg}
    right:
      error: {offset: 1 mm, yaw: 0.1 deg}
  fixtures:
    stand: {error: {offset: 0.15 mm}}
    fixture: {error: {offset: 0.15 mm}}
    # A peg is gripped as it stands, so it keeps its tray's error in the hand.
    left_tray: &tray
      error: {offset: {min: 1.1 mm, max: 1.3 mm}, tilt: {min: 1.1 deg, max: 1.5 deg}}
    right_tray: *tray
