"""A semidefinite bound whose memory follows the number of terms: `mixing` finds it, and `dual` proves it."""
