format: 1
name: press-first
steps:
  - hold: [PRESS]
    sequence:
      - {place: {part: PIN, to: PRESS}, robot: left}
      - {move: {to: home}, robot: left}
      - hold: [GAUGE]
        sequence:
          - {place: {part: PIN, to: GAUGE}, robot: left}
          - {place: {part: PIN, to: left_tray}, robot: left}
