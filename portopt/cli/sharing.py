"""A former name, until its callers pass the page itself to `Job.publish`."""

from typing import Any


def html_of(page: Any) -> Any:
    return page
