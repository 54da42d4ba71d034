# One UR5e among shelves, a wall and posts. Most moves between the named poses are blocked, and are planned round.
format: 1
name: clutter

robots:
  arm:
    model: ur5e
    base: {rpy: [0 deg, 0 deg, 180 deg]}
    home: [0 deg, -110 deg, 80 deg, -60 deg, -90 deg, 0 deg]
    arm: {driver: sim}
    sensor: {driver: sim}
    gripper: {driver: sim}
    tool:
      tcp: {position: [0 mm, 0 mm, 150 mm]}
      mass: 0.9 kg
      com: [0 mm, 0 mm, 58 mm]
      shapes:
        - {box: [75 mm, 110 mm, 104 mm], position: [0 mm, 0 mm, 52 mm]}

obstacles:
  table: {position: [100 mm, 0 mm, -25 mm], box: [1800 mm, 1800 mm, 50 mm]}
  wall: {position: [600 mm, 0 mm, 175 mm], box: [500 mm, 30 mm, 350 mm]}
  post_a: {position: [330 mm, 420 mm, 350 mm], cylinder: {diameter: 60 mm, length: 700 mm}}
  post_b: {position: [-350 mm, -380 mm, 350 mm], cylinder: {diameter: 60 mm, length: 700 mm}}
  lower_shelf: {position: [50 mm, -720 mm, 200 mm], box: [600 mm, 300 mm, 20 mm]}
  upper_shelf: {position: [50 mm, -720 mm, 520 mm], box: [600 mm, 300 mm, 20 mm]}
  crate: {position: [-250 mm, 560 mm, 125 mm], box: [250 mm, 250 mm, 250 mm]}
  lamp: {position: [520 mm, -300 mm, 720 mm], sphere: {diameter: 160 mm}}

poses:
  left_of_wall: {position: [560 mm, 170 mm, 60 mm], rpy: [180 deg, 0 deg, 0 deg]}
  right_of_wall: {position: [560 mm, -200 mm, 60 mm], rpy: [180 deg, 0 deg, 0 deg]}
  in_shelf: {position: [50 mm, -720 mm, 330 mm], rpy: [90 deg, 0 deg, 0 deg]}
  behind_post: {position: [80 mm, 620 mm, 80 mm], rpy: [180 deg, 0 deg, 90 deg]}

simulation:
  robots:
    arm: {error: {offset: 0.5 mm, yaw: 0.05 deg}}
