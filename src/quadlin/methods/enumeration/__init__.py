"""Methods that try every point."""
