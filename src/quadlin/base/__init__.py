"""What every layer uses: errors, arrays, exact arithmetic, files, size limits, parameters and kernels."""
