"""Fields brought to common time steps, regions and locations."""
