"""Presolve for a general model, with its way back."""
