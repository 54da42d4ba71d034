# A short move, and then a guarded move that meets nothing, and so fails.
format: 1
name: recorded
steps:
  - move: {joints: [2 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]}
  - move:
      to: {position: [411.7 mm, 147.76 mm, 296.5 mm], rpy: [180 deg, 0 deg, -88 deg]}
      path: line
      until_force: 5 N
    on_failure: skip
