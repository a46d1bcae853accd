"""From a map to spins. Physics enters through `ForwardModel` alone."""
