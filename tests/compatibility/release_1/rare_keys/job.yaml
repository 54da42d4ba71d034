# Skills and keys that the released examples do not use.
format: 1
name: rare-keys
steps:
  - grip: {part: PEG}
    robot: arm
  - press:
      surface: plate
      at: [20 mm, 0 mm]
      approach_speed: 2 mm/s
      wave: {force: 2 N, frequency: 1 Hz}
    robot: arm
  - probe_surface: {surface: plate, memory: 1 s}
    robot: arm
  - write: {surface: plate, svg: M 0 0 L 10 20 L 20 0, scale: 0.5 mm}
    robot: arm
  - hybrid: {frame: plate_TOP, z: {force: -10 N}, x: {stiffness: 2 N/mm, force: 3 N}, by: [0 mm, 10 mm, 0 mm]}
    robot: arm
  - assemble: {part: PEG, side: PEG_TIP, relation: fit, into: HOLE, motion: free_move, max_torque: 2 N*m}
  - move: {to: home, joint_speed: 0.5, joint_acceleration: 0.5, planner: prm, planning_time: 60 s}
    robot: arm
  - calibrate: {sweep: 40 deg}
    robot: arm
  - guide: {dwell: 1 s, poses: 2, duration: 5 s}
    robot: arm
  - teleop:
      stream: stick
      duration: 5 s
      mode: rate
      gain: 1 Hz
      dead_band: 3 mm
      feedback: false
      walls: [{position: [0 mm, 0 mm, 150 mm]}]
    robot: arm
