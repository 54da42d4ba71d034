format: 1
name: contact-work
steps:
  - track_surface: {surface: plate, force: 15 N, points: [[-90 mm, 45 mm], [90 mm, 45 mm]]}
  # The wrist is twelve times softer sideways than along its axis, so it presses the fence more lightly.
  - track_edge:
      surface: plate
      wall: fence_TOP
      force: 15 N
      wall_force: 3 N
      points: [[-80 mm, -50 mm], [80 mm, -50 mm]]
  - write:
      surface: plate
      at: [-40 mm, 25 mm]
      svg: M 28 6 A 16 16 0 1 0 28 26 M 38 0 L 47 32 L 56 10 L 65 32 L 74 0
  - assemble: {part: STYLUS, into: HOLDER}
  - assemble: {part: PEG, into: HOLE, gains: fixed}
  - extract: {part: PEG}
  - assemble: {part: PEG, into: HOLE, gains: fuzzy}
  - extract: {part: PEG}
  - place: {part: PEG, to: tray}
  - move: {to: home}
