"""Datasets as they are stored: their axes, CF time, variables, fill values and stations, read in blocks."""
