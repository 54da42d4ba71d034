# The left arm's agent was killed in the second step, before the arm had reached the peg.
format: 1
name: uncertain
steps:
  - {move: {to: home}, robot: right}
  - assemble: SIMP_PEG_IN_HOLE PEG4 PEG4_TIP FIT HOLE3 GUARDED FORCETHR.EQ.40
    robot: left
    zones: [left_side]
    timeout: 20 s
    retries: 2
    on_failure: {set_aside: rejects}
  - {move: {to: home}, robot: left}
