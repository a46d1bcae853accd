"""Find the spins in a map, and whatever must be corrected for them to fit. Chapter 11 has the idea.

Stages only propose. One penalised likelihood, `selection.Score`, chooses among all that they do.

| Stage | Proposes |
| --- | --- |
| `filters`, `polish` | Places whose ring the residual resembles |
| `crowd` | Many such places at once, where rings overlap |
| `rings` | More rings, each with an amplitude of its own |
| `count` | Spins of one common amplitude, in place of those rings |
| `poses` | A rough drift and swing, to start from |
| `corrections`, `linear_faults` | The faults, and the lines' broadening, given the spins |
| `relabel` | The same rings as another kind of label |

`survey` runs them on one map, and `match` joins several maps. `tuning` has the tuned numbers.
"""
