"""A fitted model run forward: forecasts, their errors, and impulse responses."""
