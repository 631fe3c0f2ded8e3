"""Data with known links: the simulator, its scores, copies with no links, and the paper's study."""
