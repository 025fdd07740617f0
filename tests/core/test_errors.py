import json
import math

import pytest

from portopt.errors import ConfigError, DataError, GuardError, InfeasibleError, Remedy, SolverError


def refusal():
    error = GuardError("no", remedies=[Remedy("flow", "If so", ("portopt", "record"))])
    error.open_orders = [{"asset": "KO", "limit_price": math.nan}]
    return error


@pytest.mark.parametrize(
    ("error", "attributes"),
    [
        (SolverError("no"), {}),
        (DataError("no", option="dayfirst"), {"option": "dayfirst"}),
        (ConfigError("no", ("constraints", 0)), {"reason": "no", "path": ["constraints", 0], "origin": ""}),
        (InfeasibleError("no", ("budget",)), {"conflict": ["budget"]}),
        (
            refusal(),
            {
                "remedies": [{"kind": "flow", "when": "If so", "command": ["portopt", "record"]}],
                "open_orders": [{"asset": "KO", "limit_price": None}],
            },
        ),
    ],
)
def test_an_error_becomes_strict_json_with_its_attributes(error, attributes):
    sent = json.loads(json.dumps(error.to_dict(), allow_nan=False))
    assert sent == {"type": type(error).__name__, "message": str(error), **attributes}
