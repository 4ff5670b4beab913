"""What the readers hand over: arrays, readouts and pulse sequences, still unchecked."""
