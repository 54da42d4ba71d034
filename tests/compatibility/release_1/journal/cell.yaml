# The demo cell, with a block and more pegs on the left. Sizes and masses are made up.
format: 1
name: pinned

robots:
  left: &ur5e
    model: ur5e
    base: {position: [0 mm, 450 mm, 0 mm], rpy: [0 deg, 0 deg, 180 deg]}
    home: [0 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]
    # The driver lines. Only these differ between a simulated cell and a real one.
    arm: {driver: sim}
    sensor: {driver: sim}
    gripper: {driver: sim, opening: 85 mm}
    io: {driver: sim}
    tool:
      tcp: {position: [0 mm, 0 mm, 150 mm]}
      mass: 0.9 kg
      com: [0 mm, 0 mm, 58 mm]
      shapes:
        - {box: [75 mm, 110 mm, 104 mm], position: [0 mm, 0 mm, 52 mm]}
  right:
    <<: *ur5e
    base: {position: [0 mm, -450 mm, 0 mm], rpy: [0 deg, 0 deg, 180 deg]}

# A fixture's position is the centre of its top face.
fixtures:
  stand: {position: [300 mm, 0 mm, 50 mm], box: [80 mm, 720 mm, 50 mm]}
  fixture:
    position: [620 mm, 0 mm, 50 mm]
    box: [80 mm, 720 mm, 50 mm]
    clamp: {robot: left, output: 0}
  left_tray: {position: [480 mm, 520 mm, 50 mm], box: [60 mm, 60 mm, 50 mm]}
  right_tray: {position: [480 mm, -520 mm, 50 mm], box: [60 mm, 60 mm, 50 mm]}
  block:
    position: [480 mm, 680 mm, 50 mm]
    box: [240 mm, 80 mm, 50 mm]
    holes:
      HOLE1: &hole {position: [-80 mm, 0 mm, 0 mm], diameter: 25.6 mm, depth: 15 mm, chamfer: 1 mm}
      HOLE2: {<<: *hole, position: [0 mm, 0 mm, 0 mm]}
      HOLE3: {<<: *hole, position: [80 mm, 0 mm, 0 mm]}
    sides:
      EDGE: {position: [0 mm, 30 mm, 0 mm]}
  rack: {position: [400 mm, 820 mm, 50 mm], box: [340 mm, 60 mm, 50 mm]}
  rejects: {position: [200 mm, 700 mm, 50 mm], box: [60 mm, 160 mm, 50 mm], slots: [1, 2]}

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
  PEG3: {<<: *peg, at: rack, position: [-120 mm, 0 mm, 0 mm]}
  PEG4: {<<: *peg, at: rack, position: [-40 mm, 0 mm, 0 mm]}
  PEG5: {<<: *peg, at: rack, position: [40 mm, 0 mm, 0 mm]}
  ABSENT: {<<: *peg, at: rack, position: [120 mm, 0 mm, 0 mm]}

poses:
  lookout: {position: [450 mm, -500 mm, 300 mm], rpy: [180 deg, 0 deg, 0 deg]}

# Obstacles and zones are centred on their position.
obstacles:
  table: {position: [350 mm, 0 mm, -25 mm], box: [1400 mm, 1600 mm, 50 mm]}

# Only one step at a time may reach into a zone. Together these cover wherever the arms could meet.
zones:
  left_side: {position: [300 mm, 700 mm, 600 mm], box: [1800 mm, 1300 mm, 1200 mm]}
  middle: {position: [300 mm, 0 mm, 600 mm], box: [1800 mm, 100 mm, 1200 mm]}
  right_side: {position: [300 mm, -700 mm, 600 mm], box: [1800 mm, 1300 mm, 1200 mm]}

simulation:
  parts:
    ABSENT: {missing: true}
