"""Matrices and lists of terms, in text, spreadsheets and array files. `tabular` is the way in."""
