"""Gains, verdicts and optimal observers. Only this layer imports a solver, and only when it is used."""
