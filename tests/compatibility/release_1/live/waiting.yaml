format: 1
name: waiting
steps:
  - wait: {signal: go}
