# Impedance control, with the published gains.
format: 1
name: beam-impedance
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
        translation: {law: impedance, stiffness: 0.7 N/mm, damping: 0.01 N*s/mm}
        rotation: {law: impedance, stiffness: 1e5 N*mm/rad, damping: 500 N*mm*s/rad}
