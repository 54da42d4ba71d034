# Two arms carry the frame to its nest. Then one holds it down while the other works on it.
format: 1
name: build-product
steps:
  - carry: {part: FRAME, leader: left, followers: [right], to: nest, speed: 200 mm/s}
  - assemble: PROV_TEMP_SUP FRAME FRAME_BOTTOM AGAINST nest_TOP FORCETHR.EQ.60
    robot: right
  - assemble: RMV_LOC_PIN FRAME_PIN FRAME_PIN_TIP AGAINST scrap_TOP
  - assemble: FORCE_FIT BUSH BUSH_TIP FIT FRAME_SEAT FORCETHR.EQ.80
  - assemble: SCREW BOLT BOLT_TIP FIT FRAME_THREAD
  - assemble: PUSH_TWIST CAP CAP_TIP FIT FRAME_SOCKET
  - assemble: RMV_TEMP_SUP FRAME FRAME_BOTTOM AGAINST nest_TOP
