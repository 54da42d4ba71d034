format: 1
name: refused
steps:
  - {give_up: {error: planning}, robot: right}
