"""Whether a result can be believed. None of this is in the paper, but its chapters use it."""
