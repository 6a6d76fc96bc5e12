import math
import os
import signal
from collections import Counter

import pytest

# The matrices here are tiny, and idle BLAS threads would spin against the other test process.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a sweep, all cases are slow but the first and every so many after it."""
    seen = Counter()
    for item in items:
        if mark := item.get_closest_marker("sweep"):
            place, seen[item.function] = seen[item.function], seen[item.function] + 1
            if place % mark.kwargs.get("every", len(items)):
                item.add_marker("slow")


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_not_ignored():
    """A shell starts background jobs with SIGINT ignored, which the tests of Ctrl-C would inherit."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(autouse=True, scope="session")
def no_deadline_but_the_tests_own():
    """The library gives up on slow threads and processes, which would make a busy machine change results."""
    from quadlin.base.parameters import Parameters
    from quadlin.qubo.weight import WeightParameters
    from quadlin.runtime.threads import GraceParameters
    from quadlin.solving.start import StartParameters
    from quadlin.study.worker import WorkerParameters

    Parameters.defaults |= {
        GraceParameters: GraceParameters(math.inf, math.inf, math.inf),
        StartParameters: StartParameters(seconds=math.inf),
        WeightParameters: WeightParameters(most_seconds=math.inf),
        WorkerParameters: WorkerParameters(overrun_seconds=math.inf, start_seconds=math.inf),
    }
