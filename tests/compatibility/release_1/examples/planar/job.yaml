format: 1
name: probe-and-press
steps:
  - probe_surface: {surface: foam, within: 2 mm}
  - press: {surface: foam, within: 2 mm, force: [10 N, 20 N], every: 1 s, duration: 2 s}
  - probe_surface: {surface: rubber, within: 2 mm, method: network}
  - press: {surface: rubber, within: 2 mm, force: [10 N, 20 N], every: 1 s, duration: 2 s}
  - move: {to: home}
