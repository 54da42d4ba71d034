# It had not begun. It has every kind of step that groups or orders others.
format: 1
name: queued
priority: -5
parameters: {force: 40 N}
tasks:
  fit:
    parameters: {peg: , hole: , arm: }
    steps:
      - assemble: {part: $peg, into: $hole, max_force: $force}
        robot: $arm
        timeout: 20 s
        retries: 2
        on_failure: wait
steps:
  - carry: {part: RAIL, leader: left, followers: [right], to: fixture, speed: 200 mm/s}
  - parallel:
      - name: left_work
        hold: [block]
        sequence:
          - {do: fit, with: {peg: PEG1, hole: RAIL_HOLE1, arm: left}}
          - assemble: {part: PEG5, into: HOLE2}
            robot: left
            zones: [left_side]
            retries: 1
            on_failure: {set_aside: rejects}
          - signal: fitted
      - sequence:
          - {do: fit, with: {peg: PEG2, hole: RAIL_HOLE2, arm: right}}
          - wait: {signal: fitted}
  - after: [left_work]
    repeat:
      times: 2
      steps:
        - {move: {to: lookout}, robot: right}
        - {move: {to: home, profile: quintic}, robot: right}
