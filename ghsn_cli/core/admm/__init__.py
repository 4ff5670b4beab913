"""ADMM: its loop, its linear step, and the splits that make up a cost."""
