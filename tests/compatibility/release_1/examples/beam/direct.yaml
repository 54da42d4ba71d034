# Direct force control, with the published gains.
format: 1
name: beam-direct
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
        translation: {law: direct, gain: 0.5 mm/N, integral_time: 0.3 s}
        rotation: {law: direct, gain: 1e-5 rad/N/mm, integral_time: 0.5 s}
