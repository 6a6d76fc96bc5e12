"""The ways to a proof, side by side. `table` lists them, and none imports another but for enumeration."""
