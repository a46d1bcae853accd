"""Find the spins in some readings, and rank the answers. Chapter 11 has the idea.

The search is one greedy loop, `climb`. Its `moves` add, drop, shift, relabel or split a spin, each
with a refit of everything. One `score` chooses, and the proposals that lose narrowly are kept as
rivals. Each row below calls only those beneath it.

| Module | Job |
| --- | --- |
| `finding_again`, `outlines` | A campaign's molecule in a later survey, after it has moved |
| `following` | A campaign's answer, brought up to date after each batch |
| `several` | One answer to several maps |
| `found`, `starts` | The answer to one scan, from one start after another |
| `choice`, `jumps` | Another label or model; a jump of the tip |
| `pilots` | A rough drift and swing, to start from |
| `corrections`, `linear_faults` | A scan's faults and its lines' broadening, given its spins |
| `answers` | The probability of each answer |
| `climb`, `moves` | The loop |
| `crowd` | A move that adds many spins at once |
| `candidates`, `trials`, `filters`, `places` | Spins whose rings the residual resembles |
| `score`, `tuning` | The rule that chooses; the numbers that were set by hand |
"""
