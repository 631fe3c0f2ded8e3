"""A fitted model's links as tables, maps and velocities."""
