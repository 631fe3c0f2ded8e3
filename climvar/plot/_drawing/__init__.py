"""Drawing code that the figures share. Lengths are in points (1/72 inch) unless stated otherwise."""
