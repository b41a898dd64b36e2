"""The user's function, traced by JAX or run on the host."""
