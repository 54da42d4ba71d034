# Keys that the released examples do not use. The cell is made up, and is only checked.
format: 1
name: rare-keys
clearance: 8 mm
robots:
  arm:
    model: ur5e
    base: {zyz: [180 deg, 0 deg, 0 deg]}
    home: [0 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]
    arm: {driver: sim, speed_factor: 0.8}
    sensor: {driver: sim, noisy: false, force_unit: 1 N}
    gripper: {driver: sim}
    tool: {tcp: {position: [0 mm, 0 mm, 150 mm]}}
    limits: {turn_acceleration: 300 deg/s^2}
  from_model_file:
    model: slider.yaml
    base: {position: [0 m, 3 m, 0 m], quaternion: [1, 0, 0, 0]}
    home: [0 deg, 100 mm, 0 deg]
    arm: {driver: sim}
  from_urdf:
    model: two_links.urdf
    base_link: base
    tip_link: tip
    base: {position: [0 m, -3 m, 0 m], axis: [0, 0, 1], angle: 90°}
    home: [0 deg, 0 deg]
    arm: {driver: sim}
fixtures:
  plate: {position: [500 mm, -100 mm, 100 mm], box: [200 mm, 120 mm, 30 mm]}
  tray: {position: [450 mm, 200 mm, 100 mm], cylinder: {diameter: 80 mm, length: 40 mm}}
  block:
    position: [600 mm, 100 mm, 100 mm]
    box: [80 mm, 80 mm, 40 mm]
    holes:
      HOLE: {diameter: 21 mm, depth: 15 mm, chamfer: 1 mm}
parts:
  PEG:
    at: tray
    cylinder: {diameter: 20 mm, length: 50 mm}
    mass: 120 g
    grasps: {top: {position: [0 mm, 0 mm, 40 mm]}}
simulation:
  robots:
    arm:
      sensor:
        force_bias: 2 N
        torque_bias: 0.05 N*m
        faults: [{kind: frozen, at: 500 s, duration: 1 s}]
      pushes: [{force: [0 N, 5 N, 0 N], at: 600 s, duration: 1 s}]
      protective_stops: [{at: 700 s, duration: 1 s}]
