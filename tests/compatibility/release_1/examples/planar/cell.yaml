# A direct-drive arm under torque control at 1 kHz, and two pads whose stiffness it does not know.
format: 1
name: planar

robots:
  arm:
    model: planar
    home: [-40 deg, 95 deg, -55 deg]
    rate: 1 kHz
    arm: {driver: sim}
    sensor: {driver: sim, cutoff: 120 Hz, delay: 0.75 ms}
    # A ball on the end of the last link. The z axis points along that link.
    tool:
      tcp: {position: [0.5 mm, 0 mm, 0 mm], rpy: [0 deg, 90 deg, 0 deg]}
      mass: 0.02 kg
      stiffness: 250 N/mm
      shapes: [{sphere: {diameter: 26 mm}, position: [-12.5 mm, 0 mm, 0 mm]}]

fixtures:
  # Each stands on its side, so that its top faces the arm.
  foam: {position: [454 mm, 0 mm, 0 mm], rpy: [0 deg, -90 deg, 0 deg], box: [60 mm, 60 mm, 30 mm]}
  rubber: {position: [454 mm, 80 mm, 0 mm], rpy: [0 deg, -90 deg, 0 deg], box: [60 mm, 60 mm, 30 mm]}

simulation:
  robots:
    arm:
      dynamics: 1.1
      # As large as that of a noise that is spread evenly over ±2 N.
      sensor: {force_noise: 1.15 N, torque_noise: 0.02 N*m}
  fixtures:
    foam: {stiffness: 7 kN/m, error: {position: [0 mm, 0 mm, 0.7 mm]}}
    rubber: {stiffness: 44 kN/m, error: {position: [0 mm, 0 mm, -0.4 mm]}}
