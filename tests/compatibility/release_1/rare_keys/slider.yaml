# A made-up arm, in the modified convention, with a sliding and an endless joint.
format: 1
name: slider
convention: modified
joints:
  turn: {type: revolute, range: [-170 deg, 170 deg], speed: 90 deg/s, acceleration: 360 deg/s^2}
  lift: {type: prismatic, range: [0 mm, 400 mm], speed: 200 mm/s, acceleration: 1 m/s^2}
  spin: {type: continuous, speed: 180 deg/s, acceleration: 720 deg/s^2}
links:
  - {joint: turn, d: 300 mm}
  - {joint: lift, a: 250 mm, theta: 10 deg}
  - {joint: spin, a: 100 mm, alpha: 90 deg}
flange: {position: [0 mm, 0 mm, 20 mm], zyz: [10 deg, 20 deg, 30 deg]}
tool: {position: [0 mm, 0 mm, 1 in], quaternion: [0.5, 0.5, 0.5, 0.5]}
