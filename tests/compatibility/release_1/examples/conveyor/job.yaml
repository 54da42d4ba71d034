# The released job, with two pegs for each arm instead of ten.
format: 1
name: fill-pallets
tasks:
  fit:
    parameters: {n: , rejects: }
    steps:
      - assemble: SIMP_PEG_IN_HOLE PEG$n PEG${n}_TIP FIT HOLE$n GUARDED FORCETHR.EQ.40
        timeout: 6 s
        retries: 1  # After MATFAIL. A missed peg (OBJFAIL) comes round again, and its step is rescheduled.
        on_failure: {set_aside: $rejects}
steps:
  - parallel:
      - repeat: {for: {n: 1..2}, steps: [{do: fit, with: {n: $n, rejects: left_rejects}}]}
      - repeat: {for: {n: 11..12}, steps: [{do: fit, with: {n: $n, rejects: right_rejects}}]}
