"""Who solves what, and when: batches, tasks, memory and finished frames."""
