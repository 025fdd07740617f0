import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from portopt.core.silence import silenced

pytestmark = pytest.mark.filterwarnings("error")


def test_only_the_named_warnings_are_ignored_and_only_within():
    with silenced(UserWarning, "dull"):
        warnings.warn("dull news", stacklevel=1)
        with pytest.raises(UserWarning):
            warnings.warn("real news", stacklevel=1)
        with pytest.raises(RuntimeWarning):
            warnings.warn("dull news", RuntimeWarning, stacklevel=1)
    with pytest.raises(UserWarning):
        warnings.warn("dull news", stacklevel=1)


def test_threads_leave_the_filters_as_they_were():
    before = list(warnings.filters)

    def work(pause):
        with silenced():
            time.sleep(pause)
            warnings.warn("ignored", stacklevel=1)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, [0.02, 0.04]))
    assert warnings.filters == before
