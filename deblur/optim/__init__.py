"""The solver, its preconditioner, priors and robust weights. Nothing here knows of cameras."""
