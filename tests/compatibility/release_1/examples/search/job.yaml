format: 1
name: search
steps:
  - assemble: SIMP_PEG_IN_HOLE PEG PEG_TIP FIT HOLE GUARDED FORCETHR.EQ.40
