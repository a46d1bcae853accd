"""Checks on whether a result can be believed. They are not in the paper, but its chapters use them.

`visibility` says whether a spin shows in a map, `convergence` whether chains have mixed, and
`scoring` how far an answer is from the truth. `lists` checks and words lists for messages.
"""
