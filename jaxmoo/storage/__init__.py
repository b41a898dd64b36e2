"""What is written and read: results, checkpoints, states and tables."""
