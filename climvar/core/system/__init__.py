"""The machine: files, locks, memory, threads and progress."""
