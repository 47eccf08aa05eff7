import numpy as np
import pytest

from bayes_lookahead.cli.problem_file.formats import as_printed
from bayes_lookahead.evaluation.simulator.placeholders import Template, fill, fill_word, uses
from bayes_lookahead.space import Choice, Parameter, Space

#: None of these, in any order, makes a placeholder of `a` or `größe`.
FILLER = [
    "{",
    "}",
    "{b}",
    "{ a }",
    "{a: 1}",
    "${HOME}",
    "\r\n",
    "\n",
    "\r",
    "\t",
    "é",
    "€",
    "x=",
    "{}",
]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"]
)
def test_only_placeholders_change_whatever_the_encoding(encoding):
    rng = np.random.default_rng(0)
    for _ in range(100):
        value = float(rng.normal() * 10.0 ** rng.integers(-8, 8))
        known = {"{a}": repr(value), "{a:12.6f}": f"{value:12.6f}", "{größe:+.3E}": "+2.500E-01"}
        parts = ["title line\r\n", *rng.choice([*FILLER, *known], 20).tolist(), "end of the deck\n"]
        filled = "".join(known.get(part, part) for part in parts)
        template = Template.of("".join(parts).encode(encoding))
        assert template.filled({"a": value, "größe": 0.25}) == filled.encode(encoding)


def test_any_bytes_without_a_placeholder_come_back():
    rng = np.random.default_rng(0)
    for size in range(300):
        data = rng.choice([b"", b"\xff\xfe", b"\xfe\xff", b"\xef\xbb\xbf"]).item() + rng.bytes(size)
        assert Template.of(data).filled({"rate": 1.0}) == data


def test_a_filled_value_is_not_filled_again():
    assert fill("{a}{b}", {"a": "{b}", "b": True}) == "{b}true"


@pytest.mark.parametrize(
    ("word", "filled"),
    [
        ("{{print}}", "{print}"),
        ("${{d}}", "${d}"),
        ("{a:.3f}", "0.500"),
        ('{"a": {a}}', '{"a": 0.5}'),
        ("{{a}}", "{0.5}"),
        ("{ if (x) { print }}", "{ if (x) { print }}"),
    ],
)
def test_braces_in_a_command(word, filled):
    assert fill_word(word, {"a": 0.5}) == filled


@pytest.mark.parametrize("spec", ["12.6q", "F12.6", "%.3f", ",.2f", ".1%", "12,6f"])
def test_a_format_that_is_not_understood_is_refused(spec):
    with pytest.raises(ValueError, match="not understood"):
        uses(f"{{a:{spec}}}", ["a"])


@pytest.mark.parametrize("seed", range(40))
def test_every_point_is_just_what_its_formats_print(seed):
    rng = np.random.default_rng(seed)
    low = float(10 ** rng.uniform(-2, 3))
    given = Parameter(low, low * rng.uniform(3, 300), log=seed % 2 > 0)
    specs = [f".{rng.integers(2, 8)}{kind}" for kind in rng.choice(list("feg"), rng.integers(1, 3))]
    printed = as_printed("a", given, uses(" ".join(f"{{a:{spec}}}" for spec in specs), ["a"]))
    space = Space.restore(Space([printed], 3).describe())
    for [value] in space.to_user(np.r_[0, 1, rng.random(50)][:, None]):
        assert given.low <= value <= given.high
        assert [float(format(value, spec)) for spec in specs] == [value] * len(specs)


@pytest.mark.parametrize(
    ("given", "spec", "message"),
    [
        (Parameter(0, 1, step=0.125), ".2f", "would print 0.125 as '0.12'"),
        (Parameter(0, 9999, integer=True), ".2e", "would print"),
        (Choice([0.5, 0.25]), ".1f", "would print 0.25"),
        (Choice(["a", "b"]), ".1f", "cannot print 'a'"),
        (Parameter(0, 1), "5d", "cannot print"),
        (Parameter(1e-6, 1e-3), ".2f", "at most one value"),
    ],
)
def test_a_format_that_would_change_a_value_is_refused(given, spec, message):
    with pytest.raises(ValueError, match=message):
        as_printed("a", given, uses(f"{{a:{spec}}}", ["a"]))


def test_a_column_that_may_overflow_is_refused():
    with pytest.raises(ValueError, match="wider than 6"):
        as_printed("a", Parameter(-100, 1), uses("{a:6.3f}", ["a"]))
