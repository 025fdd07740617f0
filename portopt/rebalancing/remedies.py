"""The commands that resolve a refusal. The command line replaces ``CONFIG`` with the file's name."""

from portopt.errors import GuardError, Remedy

CONFIG = "CONFIG"


def retry(when: str) -> Remedy:
    """Run the job again, after the user has corrected its inputs."""
    return with_flags("retry", when)


def with_flags(kind: str, when: str, *flags: str) -> Remedy:
    return Remedy(kind, when, ("portopt", "rebalance", CONFIG, *flags))


def redo(when: str) -> Remedy:
    return with_flags("redo", when, "--redo")


def override(guard: str) -> Remedy:
    return with_flags("override", "To allow it this once", "--set", f"rebalance.guards.{guard}=null")


def fact(kind: str, when: str, *details: object) -> Remedy:
    return Remedy(kind, when, ("portopt", "record", CONFIG, kind, *map(str, details)))


def guard_refusal(finding: str, advice: str, guard: str, *fixes: Remedy) -> GuardError:
    """A guard's error. Its message names the guard's configuration key."""
    return GuardError(f"{finding}; {advice}, or change rebalance.guards.{guard}", remedies=fixes)


UPDATE = retry("Update the prices; then")
CORRECT = retry("If the holdings are wrong or not up to date, correct them; then")
ACCEPT = fact("accept", "If the holdings are right as they stand, and every trade has settled")
