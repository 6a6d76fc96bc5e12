"""The way from a problem with constraints to one without, for annealers."""
