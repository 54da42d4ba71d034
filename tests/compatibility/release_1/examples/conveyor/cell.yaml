# Two UR5e arms catch pegs from one moving belt, and each fills its own pallet. Sizes are made up for the example.
format: 1
name: conveyor

robots:
  left: &ur5e
    model: ur5e
    base: {position: [0 mm, 450 mm, 0 mm], rpy: [0 deg, 0 deg, 180 deg]}
    home: [0 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]
    arm: {driver: sim}
    sensor: {driver: sim}
    gripper: {driver: sim, opening: 60 mm}
    tool:
      tcp: {position: [0 mm, 0 mm, 150 mm]}
      mass: 0.9 kg
      com: [0 mm, 0 mm, 58 mm]
      shapes:
        - {box: [75 mm, 110 mm, 104 mm], position: [0 mm, 0 mm, 52 mm]}
  right:
    <<: *ur5e
    base: {position: [0 mm, -450 mm, 0 mm], rpy: [0 deg, 0 deg, 180 deg]}

fixtures:
  # A belt runs along its own x axis: here from left to right. Positions along it are from its centre.
  belt:
    position: [480 mm, 0 mm, 50 mm]
    rpy: [0 deg, 0 deg, -90 deg]
    box: [1400 mm, 100 mm, 50 mm]
    feeder:
      driver: sim
      conveyor:
        speed: 100 mm/s
        presence_sensor: -650 mm
        camera: -560 mm
        pick: {left: [-480 mm, -200 mm], right: [200 mm, 480 mm]}
  left_pallet:
    position: [200 mm, 850 mm, 50 mm]
    box: [350 mm, 140 mm, 50 mm]
    holes:
      HOLE1: &hole {position: [-140 mm, -35 mm, 0 mm], diameter: 25.460 mm, depth: 20 mm, chamfer: 1 mm}
      HOLE2: {<<: *hole, position: [-70 mm, -35 mm, 0 mm]}
      HOLE3: {<<: *hole, position: [0 mm, -35 mm, 0 mm]}
      HOLE4: {<<: *hole, position: [70 mm, -35 mm, 0 mm]}
      HOLE5: {<<: *hole, position: [140 mm, -35 mm, 0 mm]}
      HOLE6: {<<: *hole, position: [-140 mm, 35 mm, 0 mm]}
      HOLE7: {<<: *hole, position: [-70 mm, 35 mm, 0 mm]}
      HOLE8: {<<: *hole, position: [0 mm, 35 mm, 0 mm]}
      HOLE9: {<<: *hole, position: [70 mm, 35 mm, 0 mm]}
      HOLE10: {<<: *hole, position: [140 mm, 35 mm, 0 mm]}
  right_pallet:
    position: [200 mm, -850 mm, 50 mm]
    box: [350 mm, 140 mm, 50 mm]
    holes:
      HOLE11: {<<: *hole, position: [-140 mm, -35 mm, 0 mm]}
      HOLE12: {<<: *hole, position: [-70 mm, -35 mm, 0 mm]}
      HOLE13: {<<: *hole, position: [0 mm, -35 mm, 0 mm]}
      HOLE14: {<<: *hole, position: [70 mm, -35 mm, 0 mm]}
      HOLE15: {<<: *hole, position: [140 mm, -35 mm, 0 mm]}
      HOLE16: {<<: *hole, position: [-140 mm, 35 mm, 0 mm]}
      HOLE17: {<<: *hole, position: [-70 mm, 35 mm, 0 mm]}
      HOLE18: {<<: *hole, position: [0 mm, 35 mm, 0 mm]}
      HOLE19: {<<: *hole, position: [70 mm, 35 mm, 0 mm]}
      HOLE20: {<<: *hole, position: [140 mm, 35 mm, 0 mm]}
  left_rejects: &rejects {position: [-150 mm, 850 mm, 50 mm], box: [160 mm, 160 mm, 50 mm], slots: [2, 2]}
  right_rejects: {<<: *rejects, position: [-150 mm, -850 mm, 50 mm]}

parts:
  PEG1: &peg
    at: belt
    cylinder: {diameter: 25.427 mm, length: 45 mm}
    mass: 0.18 kg
    grasps:
      top: {position: [0 mm, 0 mm, 36 mm]}
  PEG2: *peg
  PEG3: *peg
  PEG4: *peg
  PEG5: *peg
  PEG6: *peg
  PEG7: *peg
  PEG8: *peg
  PEG9: *peg
  PEG10: *peg
  PEG11: *peg
  PEG12: *peg
  PEG13: *peg
  PEG14: *peg
  PEG15: *peg
  PEG16: *peg
  PEG17: *peg
  PEG18: *peg
  PEG19: *peg
  PEG20: *peg

obstacles:
  table: {position: [150 mm, 0 mm, -25 mm], box: [1000 mm, 2000 mm, 50 mm]}

zones:
  left_side: {position: [100 mm, 700 mm, 600 mm], box: [1600 mm, 1380 mm, 1200 mm]}
  right_side: {position: [100 mm, -700 mm, 600 mm], box: [1600 mm, 1380 mm, 1200 mm]}

simulation:
  friction: {min: 0.2, max: 0.5}
  robots:
    left: &clumsy {failed_grasps: 0.1, sensor: {force_noise: 0.1 N, torque_noise: 0.002 N*m}}
    right: *clumsy
  feeders:
    belt:
      error: {offset: {min: 0 mm, max: 10 mm}}
      presence_sensor: {noise: 3 mm, delay: 20 ms}
      camera: {noise: 0.2 mm, delay: 150 ms}
  fixtures:
    left_pallet: &pallet {error: {offset: {min: 0 mm, max: 0.5 mm}, tilt: {min: 0 deg, max: 0.1 deg}}}
    right_pallet: *pallet
  parts:
    PEG7: {diameter: 25.6 mm}
