"""Ceilings on the size of inputs, so that a mistaken size is refused before memory is allocated."""

from portopt.core.spec import Count, Spec
from portopt.errors import ConfigError


class Limits(Spec):
    """Ceilings on the size of a job, well above real use.

    Parameters
    ----------
    file_bytes
        Size of one input file, after decompression.
    assets
        Number of assets.
    scenario_cells
        Scenarios x assets x horizon in one simulation.
    sweep_runs
        Number of backtests in a sweep.
    yaml_depth
        Levels of nesting in a configuration file.
    yaml_nodes
        Values in a configuration file, with its aliases expanded.
    """

    file_bytes: Count = 2_000_000_000
    assets: Count = 5_000
    scenario_cells: Count = 2_000_000_000
    sweep_runs: Count = 1_000
    yaml_depth: Count = 32
    yaml_nodes: Count = 500_000

    def unless_given(self, given: "Limits") -> "Limits":
        """The limits `given` to a call, or these if the call left them at their default."""
        return self if given is DEFAULT_LIMITS else given

    def enforce(self, limit: str, size: int, what: str) -> None:
        """Raise `ConfigError` if `size` exceeds the ceiling named `limit`."""
        ceiling = getattr(self, limit)
        if size > ceiling:
            raise ConfigError(
                f"{what} is {size:,}, above the limit of {ceiling:,}; if that is meant, raise limits.{limit}"
            )


DEFAULT_LIMITS = Limits()
