"""Explore the posterior of a fit. Nothing here knows how its start was found."""
