"""Give each readout of a Pulseq scan its place in k-space and in the series, from its sequence."""
