"""Echo-planar readouts: ramp sampling, and the phase that makes ghosts."""
