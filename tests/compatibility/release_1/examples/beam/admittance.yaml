# Admittance control, with the published gains.
format: 1
name: beam-admittance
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
        translation: {law: admittance, damping: 0.7 N*s/mm}
        rotation: {law: admittance, damping: 5e4 N*mm*s/rad}
