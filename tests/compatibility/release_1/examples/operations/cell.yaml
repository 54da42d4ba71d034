# Two UR5e arms, a station for each operation, and the parts of one small product. Sizes are made up for the example.
format: 1
name: operations

robots:
  left: &ur5e
    model: ur5e
    base: {position: [0 mm, 450 mm, 0 mm], rpy: [0 deg, 0 deg, 180 deg]}
    home: [0 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]
    arm: {driver: sim}
    sensor: {driver: sim}
    gripper: {driver: sim, opening: 60 mm}
    io: {driver: sim}
    tool: {tcp: {position: [0 mm, 0 mm, 150 mm]}, mass: 0.9 kg, com: [0 mm, 0 mm, 58 mm]}
    limits: {turn_speed: 180 deg/s}
  right:
    <<: *ur5e
    base: {position: [0 mm, -450 mm, 0 mm], rpy: [0 deg, 0 deg, 180 deg]}

fixtures:
  # What a hole says of itself is all that its operation needs.
  plain:
    position: [420 mm, 540 mm, 50 mm]
    box: &block [70 mm, 70 mm, 50 mm]
    holes:
      HOLE: &plain {diameter: 16.05 mm, depth: 15 mm, chamfer: 1 mm}
  receptacle:
    position: [520 mm, 540 mm, 50 mm]
    box: *block
    holes:
      SOCKET: &bayonet {diameter: 20.1 mm, depth: 12 mm, chamfer: 1 mm, bayonet: {turn: 45 deg}}
  header:
    position: [620 mm, 540 mm, 50 mm]
    box: *block
    holes:
      JACK1: {position: [-15 mm, -8 mm, 0 mm], <<: &jack {diameter: 8.1 mm, depth: 10 mm, chamfer: 1 mm}}
      JACK2: {position: [15 mm, -8 mm, 0 mm], <<: *jack}
      JACK3: {position: [0 mm, 12 mm, 0 mm], <<: *jack}
  hinge:
    position: [420 mm, 650 mm, 50 mm]
    box: *block
    holes:
      BORE: {<<: *plain, position: [-12 mm, 0 mm, 0 mm], retainer: {part: KEY, into: KEYWAY}}
      KEYWAY: {position: [14 mm, 0 mm, 0 mm], diameter: 8.1 mm, depth: 15 mm, chamfer: 1 mm}
  nut:
    position: [520 mm, 650 mm, 50 mm]
    box: *block
    holes:
      THREAD: &thread {diameter: 14 mm, depth: 6 mm, chamfer: 1 mm, thread: {pitch: 2 mm, torque: 1.5 N*m}}
  housing:
    position: [620 mm, 650 mm, 50 mm]
    box: *block
    holes:
      SEAT: &seat {diameter: 18 mm, depth: 9 mm, chamfer: 1 mm, press_fit: {force: [25 N, 55 N]}}
  jig:
    position: [420 mm, 760 mm, 50 mm]
    box: *block
    holes:
      LOCATOR: &locator {diameter: 10.05 mm, depth: 12 mm, chamfer: 0.5 mm}
  anvil: {position: [520 mm, 760 mm, 50 mm], box: *block}
  seam_plate:
    position: [300 mm, 800 mm, 50 mm]
    box: [100 mm, 60 mm, 50 mm]
    sides:
      SEAM: {position: [-30 mm, 0 mm, 0 mm], seam: {length: 60 mm, speed: 20 mm/s, force: 10 N}}
  turntable: {position: [480 mm, -620 mm, 100 mm], box: [70 mm, 70 mm, 100 mm]}
  tray: {position: [470 mm, 420 mm, 50 mm], box: [560 mm, 70 mm, 50 mm]}
  scrap: {position: [180 mm, 800 mm, 50 mm], box: [60 mm, 140 mm, 50 mm], slots: [1, 2]}
  stand: {position: [330 mm, 0 mm, 50 mm], box: [80 mm, 520 mm, 50 mm]}
  nest: {position: [560 mm, 0 mm, 50 mm], box: [80 mm, 520 mm, 50 mm]}

parts:
  PEG: &peg
    at: tray
    position: [-240 mm, 0 mm, 0 mm]
    cylinder: {diameter: 16 mm, length: 45 mm}
    mass: 0.07 kg
    grasps:
      top: {position: [0 mm, 0 mm, 36 mm]}
  CAP: {<<: *peg, position: [-175 mm, 0 mm, 0 mm], cylinder: {diameter: 20 mm, length: 45 mm}}
  KEY: {<<: *peg, position: [-110 mm, 0 mm, 0 mm], cylinder: {diameter: 8 mm, length: 45 mm}, mass: 0.02 kg}
  BOLT: {<<: *peg, position: [-45 mm, 0 mm, 0 mm], cylinder: {diameter: 14 mm, length: 45 mm}}
  BUSH: {<<: *peg, position: [20 mm, 0 mm, 0 mm], cylinder: {diameter: 18.016 mm, length: 45 mm}}
  PUNCH: {<<: *peg, position: [85 mm, 0 mm, 0 mm], cylinder: {diameter: 12 mm, length: 45 mm}}
  IRON: {<<: *peg, position: [150 mm, 0 mm, 0 mm], cylinder: {diameter: 10 mm, length: 45 mm}, output: 1}
  PLUG:
    at: tray
    position: [230 mm, 0 mm, 0 mm]
    box: [44 mm, 36 mm, 35 mm]
    pins:
      diameter: 8 mm
      length: 12 mm
      at: {P1: [-15 mm, -8 mm], P2: [15 mm, -8 mm], P3: [0 mm, 12 mm]}
    mass: 0.1 kg
    grasps:
      top: {position: [0 mm, 0 mm, 27 mm]}
  PIN: &pin {<<: *peg, at: LOCATOR, position: [0 mm, 0 mm, 0 mm], cylinder: {diameter: 10 mm, length: 45 mm}, mass: 0.03 kg}
  SHEET:
    at: anvil
    box: [50 mm, 50 mm, 3 mm]
    mass: 0.06 kg
    grasps: {top: {position: [0 mm, 0 mm, 2 mm]}}
    sides:
      TAB: {position: [0 mm, 0 mm, 3 mm], crimp: {travel: 2 mm, force: 60 N}}
  BLOCK:
    at: turntable
    box: [40 mm, 40 mm, 40 mm]
    mass: 0.15 kg
    grasps: {top: {position: [0 mm, 0 mm, 30 mm]}}

  # The product's frame. It comes with a locating pin in it, which is tighter than the frame is heavy.
  FRAME:
    at: stand
    box: [40 mm, 500 mm, 25 mm]
    mass: 0.9 kg
    grasps:
      left_end: {position: [0 mm, 232 mm, 15 mm], rpy: [0 deg, 0 deg, 90 deg]}
      right_end: {position: [0 mm, -232 mm, 15 mm], rpy: [0 deg, 0 deg, 90 deg]}
    holes:
      FRAME_LOCATOR: {<<: *locator, position: [0 mm, -45 mm, 25 mm]}
      FRAME_SEAT: {<<: *seat, position: [0 mm, 30 mm, 25 mm]}
      FRAME_THREAD: {<<: *thread, position: [0 mm, 105 mm, 25 mm]}
      # A harder pull, so far from the support, would lift this end.
      FRAME_SOCKET: {<<: *bayonet, position: [0 mm, 180 mm, 25 mm], bayonet: {turn: 45 deg, pull: 6 N}}
  FRAME_PIN: {<<: *pin, at: FRAME_LOCATOR}

obstacles:
  table: {position: [350 mm, 0 mm, -25 mm], box: [1400 mm, 2000 mm, 50 mm]}

simulation:
  friction: {min: 0.2, max: 0.5}
  tolerance: 2 mm
  holes:
    LOCATOR: {holds: 8 N}
    FRAME_LOCATOR: {holds: 12 N}
  fixtures:
    plain: &start
      error: {offset: {min: 0 mm, max: 0.5 mm}, tilt: {min: 0 deg, max: 1 deg}, yaw: {min: 0 deg, max: 1 deg}}
    receptacle: *start
    header: *start
    hinge: *start
    nut: *start
    housing: *start
    jig: *start
    anvil: *start
    seam_plate: *start
    turntable: *start
    # A degree over the frame's length would be 4 mm, so these two are held more closely.
    stand: &long
      error: {offset: {min: 0 mm, max: 0.3 mm}, tilt: {min: 0 deg, max: 0.03 deg}}
    nest: *long
