"""The default variant for nonlinear constraints and nonconvex objectives; see `attempts`."""
