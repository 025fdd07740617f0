"""The commands that settle a refusal. The command line puts the file's name in place of ``CONFIG``."""

from portopt.errors import GuardError, Remedy

CONFIG = "CONFIG"


def retry(when: str) -> Remedy:
    """Running the job again, once something outside it has been put right."""
    return with_flags("retry", when)


def with_flags(kind: str, when: str, *flags: str) -> Remedy:
    """Running the job again with more flags."""
    return Remedy(kind, when, ("portopt", "rebalance", CONFIG, *flags))


def redo(when: str) -> Remedy:
    """New orders in place of the last ones."""
    return with_flags("redo", when, "--redo")


def override(guard: str) -> Remedy:
    """One run without a guard."""
    return with_flags("override", "To allow it this once", "--set", f"rebalance.guards.{guard}=null")


def fact(kind: str, when: str, *details: object) -> Remedy:
    """Putting a fact on the record."""
    return Remedy(kind, when, ("portopt", "record", CONFIG, kind, *map(str, details)))


def guard_refusal(finding: str, advice: str, guard: str, *ways_out: Remedy) -> GuardError:
    """The refusal by a guard, which names its key."""
    return GuardError(f"{finding}; {advice}, or change rebalance.guards.{guard}", remedies=ways_out)


UPDATE = retry("Update the prices; then")
CORRECT = retry("If the holdings are wrong or not up to date, correct them; then")
ACCEPT = fact("accept", "If the holdings are right as they stand, and every trade has settled")
