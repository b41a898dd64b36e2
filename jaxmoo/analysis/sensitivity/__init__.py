"""How the outputs respond to the variables: over a whole space, and around the designs of a front."""
