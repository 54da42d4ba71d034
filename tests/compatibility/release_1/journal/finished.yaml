# It ended well, but without its second step, whose part was not there.
format: 1
name: finished
steps:
  - {assemble: {part: PEG3, into: HOLE1}, robot: left, retries: 1}
  - {assemble: {part: ABSENT, into: HOLE2}, robot: left, reschedules: 1, on_failure: skip}
  - {move: {to: home}, robot: left}
  - {calibrate: {}, robot: right}
  - {move: {to: home}, robot: right}
