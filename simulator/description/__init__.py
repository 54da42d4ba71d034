"""Describes the true cell to a physics backend, in terms that belong to no engine.

`elements` has the vocabulary, and `build.describe` turns a cell file and a seed into it.
"""
