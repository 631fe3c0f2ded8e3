"""Running a pipeline: its inputs, its regions, the parts that are reused, and the workers."""
