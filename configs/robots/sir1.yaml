# The SIR-1, after B. Karoui, "Active force-controlled part assembling for a robotic assembly cell"
# (Ottawa, 1988). The base frame is at the shoulder. Joints are as its controller counts them: zero has the
# upper arm upright and the forearm level, and the elbow is absolute. The gripper is level at a pitch of 90°.
# Assumed: 0.18° a roll step (one table has 0.9°), speeds, accelerations, masses and shapes.
format: 1
name: sir1
payload: 2 kg
joints:
  base: &joint {range: [-144 deg, 144 deg], speed: 60 deg/s, acceleration: 200 deg/s^2}
  shoulder: {<<: *joint, range: [-27.3 deg, 36 deg]}
  elbow: {<<: *joint, range: [-18.63 deg, 29.21 deg]}
  pitch: {<<: *joint, range: [-50.4 deg, 113.4 deg]}
  roll: {<<: *joint, range: [-50.4 deg, 88.2 deg]}
base_shapes:
  - {cylinder: {diameter: 160 mm, length: 150 mm}, position: [0 mm, 0 mm, -145 mm]}
links:
  - {name: column, joint: base, alpha: -90 deg, mass: 3 kg, shapes: [{sphere: {diameter: 120 mm}}]}
  - name: upper_arm
    joint: shoulder
    theta: -90 deg
    a: 204 mm
    mass: 1.5 kg
    com: [-102 mm, 0 mm, 0 mm]
    shapes: [{capsule: {start: [-204 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 35 mm}}]
  - name: forearm
    joint: {elbow: 1, shoulder: -1}
    theta: 90 deg
    a: 250 mm
    mass: 1 kg
    com: [-125 mm, 0 mm, 0 mm]
    shapes: [{capsule: {start: [-250 mm, 0 mm, 0 mm], end: [0 mm, 0 mm, 0 mm], radius: 28 mm}}]
  - {name: wrist, joint: pitch, alpha: 90 deg, mass: 0.3 kg, shapes: [{sphere: {diameter: 56 mm}}]}
  - {name: flange, joint: roll, mass: 0.1 kg}
motors:
  base: {joint: base, step: 0.24 deg}
  shoulder: {joint: shoulder, step: 0.03 deg}
  elbow: {joint: elbow, step: 0.023 deg}
  pitch: {joint: pitch, step: 0.18 deg}
  roll: {joint: roll, step: 0.18 deg}
