import json

import jsonschema
import pytest
import yaml

import portopt as po
from portopt.config.schema import json_schema, schema_text
from portopt.core.spec import stated_options

DATA = "data: {path: prices.csv}\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, *overrides, encoding="utf-8"):
        (tmp_path / "config.yaml").write_bytes(text.encode(encoding))
        return po.load_config(tmp_path / "config.yaml", overrides)

    return write_and_load


def test_yaml_builds_the_same_objects_as_python(load, tmp_path):
    config = load(
        DATA + "window: 500\nmodel: {type: vine_garch, structure: d}\nscenarios: 1e4\ncosts: {bps: 5}\n"
        "objective: {type: min_risk, risk: {type: cvar, confidence: 97.5%}, min_return: 1e-4}\n"
        "constraints:\n  - {type: bounds, lower: 0, upper: 25%}\nrebalance: {ledger: books/ledger.sqlite}\n"
    )
    assert config.strategy == po.Strategy(
        window=500,
        model=po.VineGarch(structure="d"),
        objective=po.MinRisk(po.CVaR(0.975), min_return=0.0001),
        constraints=[po.Bounds(0, 0.25)],
        costs=po.Costs(bps=5),
    )
    assert str(config.data.path) == str(tmp_path / "prices.csv")
    assert config.rebalance.ledger == tmp_path / "books" / "ledger.sqlite"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_tickers_stay_text_in_any_encoding(load, encoding):
    text = "data:\r\n  path: p.csv\r\n  assets: [NO, ON, NA, 0700, 7203, NULL, Ørsted]\r\n"
    config = load(text + "costs: {bps: {NO: 1, 0700: 2}}\r\n", encoding=encoding)
    assert list(config.data.assets) == ["NO", "ON", "NA", "0700", "7203", "NULL", "Ørsted"]
    assert dict(config.costs.bps) == {"NO": 1, "0700": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DATA + "windw: 5\n", r"line 2: windw: unknown key; did you mean 'window'"),
        (DATA + "model:\n  type: vine_garch\n  structur: c\n", r"line 4: model\.structur: .*'structure'"),
        (DATA + "model: {type: vine}\n", r"line 2: model\.type: unknown type 'vine'"),
        (DATA + "constraints:\n- {type: bounds}\n- {upper: 1}\n", r"line 4: constraints\.1: add a 'type'"),
        (
            DATA + "objective:\n  type: min_risk\n  risk: {type: cvar, confidence: 95}\n",
            r"line 4: objective\.risk\.conf",
        ),
        (DATA + "seed: 1\nwindow: 9\nseed: 2\n", r"line 4: seed is already set on line 2"),
        (DATA + "costs: {bps: 0.05%}\n", r"line 2: costs\.bps is in basis points"),
        (DATA + "sweep:\n  model.strukture: [c, d]\n", r"line 3: sweep\.model\.strukture: .*'structure'"),
        (DATA + "window: [1\n", r"line 3: not valid YAML"),
        (DATA + "seed: !!python/name:os.system x\n", r"line 2: YAML tags"),
        (DATA + "seed: &a [*a]\n", r"refers to itself"),
        ("window: 5\n", r"data\.path: this key is required"),
        ("", r"is not a configuration"),
    ],
)
def test_errors_give_the_line_the_key_and_a_way_out(load, text, message):
    with pytest.raises(po.ConfigError, match=message):
        load(text)


def test_overrides_reach_lists_defaults_and_sweeps(load):
    config = load(
        DATA + "constraints: [{type: bounds}]\n",
        "constraints.0.upper=20%",
        "model.structure=c",
        "objective.risk.confidence=0.99",
        "sweep.objective.risk.confidence=[0.9, 0.95]",
    )
    assert config.strategy == po.Strategy(
        model=po.DynamicVine(structure="c"),
        objective=po.Strategy().objective.replace(risk=po.SmoothedCVaR(0.99)),
        constraints=[po.Bounds(0, 0.2)],
    )
    assert list(config.sweep) == ["objective.risk.confidence"]
    with pytest.raises(po.ConfigError, match=r"^--set: horizon: should be greater"):
        load(DATA + "horizon: 5\n", "horizon=0")


def test_anchors_merge_and_empty_sections_mean_defaults(load):
    config = load(
        DATA + "backtest:\nconstraints:\n- &cap {type: bounds, upper: 0.5}\n- {<<: *cap, lower: 0.1}\n"
    )
    assert config.constraints == (po.Bounds(0, 0.5), po.Bounds(0.1, 0.5))
    assert config.backtest == po.BacktestOptions()


def test_nesting_and_alias_expansion_are_limited(load):
    levels = "".join(f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 10)}]\n" for n in range(1, 12))
    with pytest.raises(po.ConfigError, match=r"limits\.yaml_nodes"):
        load("k0: &k0 [x]\n" + levels)
    deep = DATA + "seed: " + "[" * 40 + "]" * 40
    with pytest.raises(po.ConfigError, match=r"limits\.yaml_depth"):
        load(deep)
    with pytest.raises(po.ConfigError, match="seed: should be a valid integer"):
        load(deep, "limits.yaml_depth=50")


def test_the_published_schema_is_current(root):
    schema = json.loads((root / "docs" / "config.schema.json").read_text())
    assert schema == json_schema(po.Config), "run scripts/write_schema.py"


def test_the_schema_judges_configs(root):
    schema = json.loads(schema_text(po.Config))
    assert schema == json_schema(po.Config)
    validator = jsonschema.Draft202012Validator(schema)
    for path in [*(root / "configs").glob("*.yaml"), root / "portopt/cli/starter/config.yaml"]:
        validator.validate(json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str)))
    data = {"data": {"path": "prices.csv"}}
    assert validator.is_valid(data)
    assert not validator.is_valid(data | {"windw": 5})
    assert not validator.is_valid(
        data | {"objective": {"type": "min_risk", "risk": {"type": "cvar", "confidence": 95}}}
    )


def test_overrides_append_and_reach_bare_names_and_dotted_names(load):
    config = load(
        DATA + "solver: SCS\nmodel: historical\nconstraints: [bounds]\ncosts: {bps: {BRK.B: 1}}\n",
        "solver.time_limit=4",
        "constraints.0.upper=0.5",
        "constraints.1={type: turnover, limit: 0.1}",
        "backtest.compare=[equal_weight, historical_cvar]",
        "backtest.compare.2={name: slow, schedule: yearly}",
        "costs.bps.BRK.B=2",
        "model=",
    )
    assert config.strategy == po.Strategy(
        solver=po.Solver("SCS", time_limit=4),
        constraints=[po.Bounds(0, 0.5), po.Turnover(0.1)],
        costs=po.Costs({"BRK.B": 2}),
    )
    assert config.backtest.compare[1:] == ("historical_cvar", {"name": "slow", "schedule": "yearly"})
    assert load(DATA, "constraints.0.type=bounds").constraints == (po.Bounds(),)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("constraints.1=bounds", "use 0 to add one"),
        ("window=expandin", "integer or 'expanding'"),
        ("backtest.start=2022", "a date such as"),
    ],
)
def test_a_bad_override_says_what_would_do(load, override, message):
    with pytest.raises(po.ConfigError, match=message):
        load(DATA, override)


def test_only_the_keys_of_the_file_and_of_overrides_count_as_stated(load):
    strategy = load(DATA + "window: 500\nmodel: {type: vine_garch, structure: d}", "seed=1").strategy
    assert stated_options(strategy) - {"limits"} == {"window", "model", "seed"}
    assert stated_options(strategy.model) == {"structure"}


def test_a_file_name_may_start_with_a_tilde(load, tmp_path):
    assert str(load("data: {path: ~old prices.csv}").data.path) == str(tmp_path / "~old prices.csv")


def test_a_windows_code_page_is_read_and_a_no_break_space_is_named(load):
    assert load("data: {path: café.csv}", encoding="cp1252").data.path.endswith("café.csv")
    with pytest.raises(po.ConfigError, match="no-break spaces"):
        load("data:\n  path:\N{NO-BREAK SPACE}prices.csv\n  kind: prices\n")
