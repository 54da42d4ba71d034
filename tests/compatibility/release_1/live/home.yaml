format: 1
name: home
parameters: {time: 0.3 s}
steps:
  - move: {to: home, profile: quintic, duration: $time}
