format: 1
name: tour
steps:
  - move: {to: left_of_wall}
  - move: {to: right_of_wall}
  - move: {to: in_shelf}
  - move: {to: behind_post}
  - move: {to: home}
