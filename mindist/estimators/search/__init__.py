"""From the parameters to an optimum: their map, derivatives, local solvers, starts and optima."""
