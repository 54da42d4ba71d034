format: 1
name: turn-panel
steps:
  - carry: {part: PANEL, leader: west, followers: [north, south], to: bench, speed: 150 mm/s, acceleration: 0.5 m/s^2}
