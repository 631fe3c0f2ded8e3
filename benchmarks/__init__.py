"""Speed, memory and statistical measurements. Run `python -m benchmarks` from the repository's root."""
