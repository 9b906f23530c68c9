import dataclasses
import re
import shlex

import pytest

import rsjax
from rsjax import cli
from rsjax.cli import flags
from rsjax.cli.parser import make_parser
from rsjax.methods.base import Method
from tests.cli.running import EXAMPLE, PUT, refusal, run
from tests.sweeps.example import MODEL

CONTRACT = "--put --strike 9 --maturity 1 --spot 9"
ONE = "--rate 5% --volatility 30%"


def parse(command):
    return make_parser(cli._COMMANDS).parse_args(["price", *shlex.split(command)])


@pytest.mark.parametrize(
    "generator", ["-6,6 9,-9", "-6 6 9 -9", "'-6,6;9,-9'", "'[[-6, 6], [9, -9]]'", "'-6 6; 9 -9'"]
)
def test_a_model_from_flags(generator):
    args = parse(f"--generator {generator} --rate 10% .05 --volatility 0.8,30% {CONTRACT}")
    assert flags.read_model(args) == MODEL


def test_flags_replace_the_fields_of_a_file():
    more = (
        "--rate -1% -2e-2 --jumps 0,5% -8%,0 --dividend 0.25:1.58 --dividend 2025-03-17:2 --date 2025-01-03"
    )
    expected = MODEL.replace(
        rate=[-0.01, -0.02], jumps=[[0, 0.05], [-0.08, 0]], dividends=[(0.25, 1.58), (0.2, 2)]
    )
    assert flags.read_model(parse(f"--model {EXAMPLE} {more} {CONTRACT}")) == expected


def test_a_dated_model_moves_to_the_date_and_gives_it(tmp_path):
    pieces = rsjax.TermStructure(["2025-02-03", "2025-06-20"], volatility_scale=[1.2, 0.9])
    model = MODEL.replace(date="2025-01-03", term_structure=pieces)
    model.save(tmp_path / "model.toml")
    command = f"--model {shlex.quote(str(tmp_path / 'model.toml'))} {CONTRACT} "
    assert flags.read_model(parse(command + "--date 2025-02-10")) == model.at("2025-02-10")
    paying = flags.read_model(parse(command + "--dividend 2024-12-13:1 2025-01-03:1 2025-03-17:2"))
    assert paying.dividends.tolist() == [[0.2, 2]]
    assert "before the model's" in refusal(f"price {command} --date 2025-01-02")


def test_a_curve_stands_for_the_rate():
    model = flags.read_model(parse(f"--volatility 30% --curve 0.5:4% 1:5% {CONTRACT}"))
    assert model.rate[0] + model.term_structure.rate_shift == pytest.approx([0.04, 0.06], rel=1e-12)


def test_dates_count_from_a_quote_date_that_rolls_back_from_the_weekend():
    command = "--butterfly --strike 9 --wing 1 --spot 9 --maturity 2026-01-03 --exercise 2025-03-17 0.5"
    with pytest.warns(UserWarning, match="taken as Friday 2025-01-03"):
        option = flags.read_chain(parse(f"{command} --date 2025-01-05"))[1]
    assert (type(option), option.wing.item(), option.maturity.item()) == (rsjax.Butterfly, 1, 1)
    assert option.exercise.tolist() == [0.2, 0.5]


def test_every_exported_method_can_be_named():
    methods = [kind for kind in vars(rsjax).values() if isinstance(kind, type) and issubclass(kind, Method)]
    assert rsjax.CashKarp in methods
    for kind in methods:
        settings = " ".join(f"{name}={value}" for name, value in dataclasses.asdict(kind()).items())
        args = parse(f"{CONTRACT} --method {kind.__name__.lower()} --setting {settings}")
        assert flags.read_method(args)["method"] == kind()
    args = parse(f"{CONTRACT} --method cash-karp --setting max-steps=99 tolerance=1e-8")
    assert flags.read_method(args)["method"] == rsjax.CashKarp(max_steps=99, tolerance=1e-8)


@pytest.mark.parametrize("command", ["", "price", "greeks", "boundary", "sweep", "fit"])
def test_help_has_an_example_that_parses(command):
    code, out, _ = run(f"{command} --help")
    examples = re.findall(r"^  rsjax (.*)", out.partition("example:")[2], re.MULTILINE)
    assert code == 0 and examples
    for example in examples:
        assert example.startswith(command)
        make_parser(cli._COMMANDS).parse_args(shlex.split(example))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required: COMMAND"),
        (f"price {ONE} --strike 9 --maturity 1 --spot 9", "--put --call --butterfly"),
        (f"price --rate 5% {CONTRACT}", "--volatility is missing"),
        (f"price --rate 5% --volatility 30 {CONTRACT}", "for 30%, write 0.3"),
        (f"price --rate 5% --volatility 0,3 {CONTRACT}", "write 0.3 or '[0,3]'"),
        (f"price --rate 5% --volatility 0.3 0.4 {CONTRACT}", "--generator"),
        (f"price {ONE} --generator -0,5 0,5 1,5 -1,5 {CONTRACT}", "not square"),
        (f"price {ONE} --generator -6,x 9,-9 {CONTRACT}", "--generator: 'x' is no number"),
        (f"price --model missing.toml {CONTRACT}", "missing.toml: No such file"),
        (f"price --model . {CONTRACT}", "check the path"),
        (f"price {PUT} --spot 9 nan", "spot[1] is nan"),
        (f"price {PUT} --spot 90%", "no plain number"),
        (f"price {PUT} --spot 9 --regime 2", "regime is 2"),
        (f"price {PUT} --spot 9 --wing 1", "--wing is for a butterfly"),
        (f"price {ONE} --butterfly --strike 9 --maturity 1 --spot 9", "--wing is missing"),
        (f"price {PUT} --spot 9 --exercise asian", "exercise is 'asian'"),
        (f"price {PUT} --spot 9 --dividend 2%", "--dividend-yield"),
        (f"price {PUT} --spot 9 --dividend 2025-03-14:1", "add --date"),
        (f"price {PUT} --spot 9 --maturity 2025-03-14 --date 2025-04-01", "before the quote date"),
        (f"price {ONE} {CONTRACT} --curve 1:5%", "leave out --rate"),
        (f"price --volatility 30% {CONTRACT} --curve 5%", "not TIME:RATE"),
        (f"price {PUT} --spot 9 --date 2025-02-30", "no date"),
        (f"price {PUT} --spot 9 --method FixGrid", "did you mean FixedGrid"),
        (f"price {PUT} --spot 9 --setting node=64", "did you mean nodes"),
        (f"price {PUT} --spot 9 --setting nodes=many", "nodes is 'many'"),
        (f"price {ONE} {CONTRACT} --setting nodes=64", "name one with --method"),
        (f"price {PUT} --spot 9 --resolution 100", "resolution is 100"),
        (f"price {PUT} --spot 9 --method CashKarp --rate 0", "use FixedGrid"),
        (f"greeks {PUT} --spot 9 --plot model.toml", "no name for an image"),
        (f"greeks {PUT} --spot 9 --plot missing/greeks.png", "does not exist"),
        (f"greeks {PUT} --spot 9 --strike 10 --plot greeks.png", "--strike has 2 values"),
        (f"boundary {PUT} --maturity 2", "--time-to-expiry"),
        (f"price --rate 5% --volatilty 30% {CONTRACT}", "--volatilty; did you mean --volatility?"),
        (f"price {ONE} --put --strke=9 --maturity 1 --spot 9", "--strke; did you mean --strike?"),
        (f"price {ONE} {CONTRACT} --kind put", "--kind (see rsjax price --help)"),
        (f"price {ONE} {CONTRACT} --format jsno", "did you mean json?"),
        ("prise", "did you mean price?"),
        (f"sweep {PUT} --spot 9 --vary rate 0:1:10000001", "values of rate, and the limit is 10,000,000"),
        (f"sweep {PUT} --vary spot 1:2:9999999 --vary rate 0:1:9999999", "limit is 1,000,000,000"),
        (f"sweep {PUT} --spot 8 9 --vary rate 0 1% --plot missing/map.png", "does not exist"),
        (f"sweep {PUT}", "--spot is missing"),
        (f"sweep {PUT} --spot 9 --vary rate", "has no values"),
        (f"sweep {PUT} --spot 9 --vary rate 0:1", "FIRST:LAST:COUNT"),
        (f"sweep {PUT} --spot 9 --vary vol 1", "did you mean volatility"),
        (f"sweep {PUT} --spot 9 10 --vary spot 8", "varied twice"),
        (f"sweep {PUT} --spot 9 --vary rate 0 1% --plot map.png", "vary two"),
    ],
)
def test_bad_input_gets_one_message(command, message):
    assert message in refusal(command)
