format: 1
name: mount-rail
steps:
  - carry: {part: RAIL, leader: left, followers: [right], to: fixture, speed: 200 mm/s}
  - parallel:
      - assemble: {operation: simp_peg_in_hole, part: PEG1, into: RAIL_HOLE1, max_force: 40 N}
        robot: left
        timeout: 10 s
        retries: 2
      # With no robot named, the nearest one that can do the step gets it.
      - assemble: {operation: simp_peg_in_hole, part: PEG2, into: RAIL_HOLE2, max_force: 40 N}
        timeout: 10 s
        retries: 2
