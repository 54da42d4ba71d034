# For examples/operations/cell.yaml. The last two steps are the manual's.
format: 1
name: plugged-in
steps:
  - {tour: {part: PEG, over: plain_TOP, back_to: tray, angle: 10 deg}, robot: left}
  - {give_up: {error: mating}, robot: right, retries: 1, reschedules: 0, on_failure: skip}
  - {give_up: {error: object}, robot: right, on_failure: skip}
  - grip: {part: PUNCH}
  - click: {button: SHEET_TAB, travel: 2 mm, force: 60 N}
    robot: left
    retries: 1
