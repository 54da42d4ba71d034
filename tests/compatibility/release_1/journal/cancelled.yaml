# It was cancelled while it waited.
format: 1
name: cancelled
steps:
  - wait: {signal: never}
