# With no `follow` section, the law is `auto`.
format: 1
name: beam-auto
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
