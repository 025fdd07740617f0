"""`Solver`, the choice of how a problem is solved."""

import json
import re
from collections.abc import Mapping
from dataclasses import field
from typing import Annotated, Any, Self

from pydantic import BeforeValidator

from portopt.core.spec import Positive, Spec
from portopt.errors import ConfigError


def _typed(value: Any) -> Any:
    """A number or a truth value that came from a YAML file as text, as a solver expects it."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        return value


def untimed(options: Mapping[str, Any]) -> dict[str, Any]:
    """A cvxpy solver's options, without its time limit, whose name differs between solvers."""
    return {
        name: untimed(value) if isinstance(value, Mapping) else value
        for name, value in options.items()
        if not re.search("time|seconds|tm_lim", name, re.IGNORECASE)
    }


class Solver(Spec):
    """How to solve. Wherever a `Solver` is expected, its name alone is accepted.

    Parameters
    ----------
    name
        ``"auto"`` is the screening solver. ``"cvxpy"`` is the plain programme, with every scenario written
        out, in cvxpy. Any other name, such as ``"SCS"``, gives that programme to that cvxpy solver, which
        is never swapped for another.
    exact_var
        Minimise VaR by the mixed-integer programme, after the heuristic.
    time_limit
        Seconds for each mixed-integer search. When they run out, the best portfolio so far is returned.
        A convex solve that does not converge fails after this time, or after 60 seconds if that is longer.
    options
        Passed on to the cvxpy solver.
    local_search
        Meet `MaxHoldings` and `MinPosition` by swapping assets, in place of the mixed-integer search.
        It takes seconds and repeats exactly, but proves nothing: the result has ``optimal=False``.
    """

    name: str = "auto"
    exact_var: bool = False
    time_limit: Positive = 60.0
    options: Mapping[str, Annotated[Any, BeforeValidator(_typed)]] | None = None
    local_search: bool = field(default=False, kw_only=True)

    def _validate(self) -> None:
        if self.options and not self.plain:
            raise ConfigError("options go to a cvxpy solver; name one", ("options",))

    @classmethod
    def from_dict(cls, options: Any) -> Self:
        return super().from_dict({"name": options} if isinstance(options, str) else options)

    @property
    def plain(self) -> bool:
        """Whether the programme is written out in full."""
        return self.name.lower() != "auto"

    @property
    def cvxpy_name(self) -> str | None:
        """The cvxpy solver that was asked for, if any."""
        return None if self.name.lower() in ("auto", "cvxpy") else self.name.upper()
