# The released one-operation jobs, one after the other.
format: 1
name: each-operation
steps:
  - assemble: CRIP_SHT PUNCH PUNCH_TIP AGAINST SHEET_TAB FORCETHR.EQ.80
  - place: {part: PUNCH, to: scrap}
  - assemble: FLIP_OVER BLOCK BLOCK_TOP AGAINST turntable_TOP
  - assemble: FORCE_FIT BUSH BUSH_TIP FIT SEAT FORCETHR.EQ.80
  - assemble: MULT_PEG_IN_HOLE PLUG PLUG_TIP FIT JACK1
  - assemble: SIMP_PEG_IN_HOLE PEG PEG_TIP FIT HOLE
  - extract: {part: PEG}
  - assemble: PEG_RETAIN PEG PEG_TIP FIT BORE
  - assemble: PUSH_TWIST CAP CAP_TIP FIT SOCKET
  - assemble: RMV_LOC_PIN PIN PIN_TIP AGAINST scrap_TOP
  - assemble: SCREW BOLT BOLT_TIP FIT THREAD
  - assemble: WELD_SOLD IRON IRON_TIP AGAINST seam_plate_SEAM
