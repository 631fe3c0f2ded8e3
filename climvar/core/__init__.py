"""What every layer shares: errors, validation, the time axis, units, geodesy, files, memory and progress."""
