# The reference cell of C. Y. Chong, "Cooperative Robots" (Lund, 2005): an IRB 6 leads and an IRB 2000 follows,
# with a flexible beam of 1 m between them.
# Assumed: the servo lags (in the models), the masses of beam and tools, and the sensor's channel order and filter.
format: 1
name: beam

robots:
  leader:
    model: irb6
    home: [-29.93151 deg, -0.12653 deg, 4.88022 deg, 0 deg, 0 deg]
    arm: {driver: sim}
    gripper: {driver: sim}
    tool: {stiffness: 1000 N/mm, turn_stiffness: 200 kN*m/rad}  # All the beam's give is at the other end.
    limits: {speed: 250 mm/s}
  follower:
    model: irb2000
    base: {position: [1.15 m, -2.15 m, 0 m], rpy: [0 deg, 0 deg, 45 deg]}
    home: [6.98 deg, 38.80 deg, 11.92 deg, -91.68 deg, -97.91 deg, 117.96 deg]
    arm: {driver: sim}
    gripper: {driver: sim}
    # A JR3 100M40A. Its axes are left-handed, and its moments are in N·dm.
    sensor:
      driver: sim
      mount: {position: [0 mm, 0 mm, 110 mm], rpy: [0 deg, 0 deg, 230 deg]}
      channels: [fx, -fy, fz, mx, -my, mz]
      torque_unit: 1 N*dm
      max_force: 400 N
      max_torque: 40 N*m
    # The beam, as one spring at this grasp. The source's tool has no mass, so this one is light.
    tool:
      mass: 0.1 kg
      com: [0 mm, 0 mm, 350 mm]
      stiffness: 4 N/mm
      damping: 0.1 N*s/mm
      turn_stiffness: 1000 N*m/rad
    limits: {force: 200 N, torque: 30 N*m}

parts:
  BEAM:
    at: leader
    also_held_by: [follower]
    box: [980 mm, 20 mm, 20 mm]
    mass: 0.2 kg
    grasps:
      near: {position: [-500 mm, 0 mm, 10 mm], rpy: [180 deg, 0 deg, 0 deg]}
      far: {position: [500 mm, 0 mm, 10 mm], rpy: [-90 deg, 0 deg, 90 deg]}

# The leader's tool along the path. With five joints, it always points away from its base.
poses:
  up: {position: [660 mm, -380 mm, 1400 mm], rpy: [0 deg, 0 deg, -29.93151 deg]}
  across: {position: [560 mm, -520 mm, 1400 mm], rpy: [0 deg, 0 deg, -42.8789 deg]}
  down: {position: [560 mm, -520 mm, 1250 mm], rpy: [0 deg, 0 deg, -42.8789 deg]}

simulation:
  robots:
    follower:
      error: {offset: 5 mm, yaw: 1 deg}
      sensor:
        cutoff: 500 Hz
        offsets: {force: [39.3229 N, -39.6195 N, 0 N], torque: [6318.82 N*mm, 4388.85 N*mm, -443.42 N*mm]}
