"""The historical algorithms, for teaching and comparison."""
