"""The one fit: what is unknown, the data as the fit sees them, least squares and the likelihood."""
