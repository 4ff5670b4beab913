"""A scanner's readouts become frames, on a grid or as shots."""
