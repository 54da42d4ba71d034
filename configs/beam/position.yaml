# Position only: the follower keeps to its plan, whatever it feels.
format: 1
name: beam-position
steps:
  - carry:
      part: BEAM
      leader: leader
      followers: [follower]
      path_of: leader
      via: [{to: up, blend: 30 mm}, {to: across, blend: 30 mm}]
      to: down
      speed: 250 mm/s
      dwell: 3 s
      follow:
        translation: {law: position}
        rotation: {law: position}
