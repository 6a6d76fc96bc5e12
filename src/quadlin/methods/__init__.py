"""The exact methods. `registry` lists them, and says which problems each one gets."""
