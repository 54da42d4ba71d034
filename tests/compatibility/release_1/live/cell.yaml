# One arm and two feeders: one with the built-in presenter, and one for a presenter of the user's own.
format: 1
name: live
robots:
  arm:
    model: ur5e
    base: {rpy: [0 deg, 0 deg, 180 deg]}
    home: [0 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]
    arm: {driver: sim}
    sensor: {driver: sim}
    gripper: {driver: sim}
    tool: {tcp: {position: [0 mm, 0 mm, 150 mm]}, mass: 0.9 kg, com: [0 mm, 0 mm, 58 mm]}
fixtures:
  tray: {position: [450 mm, 200 mm, 150 mm], box: [60 mm, 60 mm, 40 mm], feeder: {driver: sim}}
  own_tray: {position: [450 mm, 50 mm, 150 mm], box: [60 mm, 60 mm, 40 mm], feeder: {driver: external}}
parts:
  PEG: &peg
    at: tray
    cylinder: {diameter: 20 mm, length: 50 mm}
    mass: 120 g
    grasps: {top: {position: [0 mm, 0 mm, 40 mm]}}
  OWN_PEG: {<<: *peg, at: own_tray}
obstacles:
  table: {position: [300 mm, 0 mm, -25 mm], box: [1000 mm, 1000 mm, 50 mm]}
