# Three UR10e arms round a 10 kg panel. Sizes and masses are made up for the example.
format: 1
name: trio

robots:
  west: &arm
    model: ur10e
    base: {position: [-1050 mm, 0 mm, 0 mm], rpy: [0 deg, 0 deg, 180 deg]}
    home: [0 deg, -100 deg, 115 deg, -105 deg, -90 deg, 0 deg]
    arm: {driver: sim}
    sensor: {driver: sim}
    gripper: {driver: sim}
    tool:
      tcp: {position: [0 mm, 0 mm, 150 mm]}
      mass: 0.9 kg
      com: [0 mm, 0 mm, 58 mm]
      stiffness: 50 N/mm
      shapes:
        - {box: [75 mm, 110 mm, 104 mm], position: [0 mm, 0 mm, 52 mm]}
  north:
    <<: *arm
    base: {position: [0 mm, 1250 mm, 0 mm], rpy: [0 deg, 0 deg, 90 deg]}
  south:
    <<: *arm
    base: {position: [550 mm, -950 mm, 0 mm], rpy: [0 deg, 0 deg, -60 deg]}

fixtures:
  rack: {position: [0 mm, -200 mm, 150 mm], box: [180 mm, 180 mm, 150 mm]}
  bench: {position: [0 mm, 200 mm, 150 mm], rpy: [0 deg, 0 deg, 30 deg], box: [180 mm, 180 mm, 150 mm]}

parts:
  PANEL:
    at: rack
    box: [700 mm, 600 mm, 20 mm]
    mass: 10 kg
    # Each gripper comes in level, and closes on an edge from above and below.
    grasps:
      west_edge: {position: [-335 mm, 0 mm, 10 mm], rpy: [-90 deg, 0 deg, 90 deg]}
      north_edge: {position: [200 mm, 285 mm, 10 mm], rpy: [-90 deg, 0 deg, 0 deg]}
      south_edge: {position: [200 mm, -285 mm, 10 mm], rpy: [-90 deg, 0 deg, 180 deg]}

obstacles:
  floor: {position: [0 mm, 0 mm, -25 mm], box: [3500 mm, 3500 mm, 50 mm]}

simulation:
  tolerance: 6 mm  # The panel ends up where the leader, with its own error, puts it.
  robots:
    west: &error {error: {offset: 2 mm, yaw: 0.3 deg}}
    north: *error
    south: *error
