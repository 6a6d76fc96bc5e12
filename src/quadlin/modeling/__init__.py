"""The general model, the constructors, and the binarization that turns them into a Problem."""
