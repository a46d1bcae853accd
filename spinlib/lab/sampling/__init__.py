"""Draws from the posterior around a fit, by Metropolis-Hastings chains.

| Module | Job |
| --- | --- |
| `draws` | How long the chains run, and what is kept of them |
| `diagnosis` | Whether they have converged |
| `rugged` | One faint ring's place, by importance sampling |
| `chains` | The chains, and how their proposals are tuned |
| `blocks` | Which unknowns move together |
| `metropolis_loop`, `proposals` | One chain's steps, in compiled code |
"""
