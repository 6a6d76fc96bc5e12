"""What `processes` forks from."""

import distributed  # noqa: F401

from quadlin.solving.compiling import compile_all

compile_all()
