"""The data that all layers exchange: Problem, its constraints and encoding, LinearModel and Result."""

from quadlin.model.linear import LinearModel as LinearModel  # earlier releases pickled it by this name
