# A job file says what to do with the parts. Steps run one after the other.
# Skills: move, grip, place, carry, assemble, calibrate, teleop. Groups: sequence, parallel, repeat.
format: 1
name: my-job
steps:
  # Fetches the peg, and feels its way into the hole.
  - assemble: {part: PEG, into: HOLE, max_force: 40 N}
    timeout: 10 s  # For the mating. Past it, the arm backs out and the step ends in MATFAIL.
    retries: 1
  - move: {to: home}
