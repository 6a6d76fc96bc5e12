"""Methods for a presolved general model, which may have continuous variables and wide integers."""
