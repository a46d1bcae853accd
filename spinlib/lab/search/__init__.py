"""Find the spins in a map, and whatever must be corrected for them to fit. Chapter 11 has the idea.

Stages propose, and one penalised likelihood, `selection.Score`, chooses among whole answers. Within
a stage, rings and faults are tested at that score's prices, but to first order, which is quicker.
A map's *pose* is its drift and the angle of its swing. Each row calls those below it.

| Stage | Proposes |
| --- | --- |
| `match`, `survey` | One fit of several maps; the best answer to one map, over several starts |
| `poses` | A rough pose, to start from |
| `relabel` | The same rings as another kind of label |
| `corrections`, `linear_faults` | The faults, and the lines' broadening, given the spins |
| `count` | Spins of one common amplitude, in place of rings |
| `rings` | More rings, each with an amplitude of its own |
| `crowd` | Many rings at once, by peeling a cluttered map |
| `filters`, `polish`, `places` | Places whose ring the residual resembles |
"""
