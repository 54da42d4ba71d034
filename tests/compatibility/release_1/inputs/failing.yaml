# Its guarded move meets nothing, so the job fails.
format: 1
name: failing
steps:
  - move: {joints: [2 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]}
  - move:
      to: {position: [411.7 mm, 147.76 mm, 296.5 mm], rpy: [180 deg, 0 deg, -88 deg]}
      path: line
      until_force: 5 N
