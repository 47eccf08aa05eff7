import math

import pytest

from bayes_lookahead.formulas import Formula, FormulaError

VALUES = {"a": 2.0, "n": 3, "is": 0.5, "α": 4.0, "e": 1.0}


def value(text, **more):
    return Formula.of(text, VALUES, "it")(VALUES | more)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + 2*n", 8.0),
        ("2 * a^2 + 1", 9.0),
        ("-a**2", -4.0),
        ("is * α − 1e-1", 1.9),
        ("2e1 * e", 20.0),
        ("max(a, n, 0) + abs(-1)", 4),
        ("2 * n^2", 18),
        ("n / 2", 1.5),
        ("round(2.5) + floor(a)", 5),
        ("round(pi, 2)", 3.14),
        ("log(exp(a))\n + sqrt (α)", 4.0),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected)
    assert type(value(text)) is type(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A + 1", "Did you mean 'a'"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("ln(a)", "write log"),
        ("max(a)", "2 or more"),
        ("log(a, 2)", "takes 1"),
        ("__import__('os').system('true')", "not a known function"),
        ("a" + " + a" * 200, "terms"),
        ("1" * 3000, "characters"),
        *(
            (text, "arithmetic")
            for text in (
                "a.n",
                "'a' * 9",
                "[a]",
                "a < 1",
                "1 << 99",
                "2a",
                "1,5",
                "",
                "a # n",
                "a; n",
            )
        ),
    ],
)
def test_all_else_is_refused_in_advance(text, words):
    with pytest.raises(ValueError, match=words):
        Formula.of(text, VALUES, "it")


@pytest.mark.parametrize("text", ["9^9^9^9", "round(n, -10^9)", "1 / (a - 2)", "(-a)^is", "log(0)"])
def test_what_has_no_value_says_so(text):
    with pytest.raises(FormulaError, match="has no value"):
        value(text)


def test_a_nan_is_not_hidden():
    assert math.isnan(value("max(0, a)", a=math.nan))
