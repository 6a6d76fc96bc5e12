"""The ways to a proof, side by side. `table` lists them."""
