"""Inverse kinematics in closed form, for the usual families of arm.

Every joint is a turn about a line, given with the arm at zero. `families` tells an arm's family from those lines alone.
`solver` then reaches a goal by two `subproblems` of Paden and Kahan's kind.
"""
