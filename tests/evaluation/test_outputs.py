import io
import math
import re
import tracemalloc

import numpy as np
import pytest

from bayes_lookahead.evaluation.simulator import logs
from bayes_lookahead.evaluation.simulator.logs import Log
from bayes_lookahead.evaluation.simulator.outputs import ReadError, Source
from bayes_lookahead.tables.numerals import number

LOSS = Source(pattern=re.compile(r"LOSS =\s*(\S+)", re.MULTILINE))


def read(data, source=LOSS, count=1):
    return source.read(Log(io.BytesIO(data if isinstance(data, bytes) else data.encode())), count)


def test_every_double_comes_back_from_every_spelling():
    rng = np.random.default_rng(0)
    for value in (rng.normal(size=2000) * 10.0 ** rng.integers(-300, 300, 2000)).tolist():
        text = f"{value:.17E}"
        spellings = [repr(value), text, text.replace("E", "D"), text.replace("E", "q"), f" {text},"]
        spellings += [text.replace("E", "")] * (len(text.partition("E")[2]) == 4)
        assert [number(spelling) for spelling in spellings] == [value] * len(spellings)
        assert number(text.replace(".", ","), ",") == value


def test_junk_is_never_read_as_anything_but_what_python_or_fortran_would():
    rng = np.random.default_rng(0)
    for _ in range(5000):
        text = "".join(rng.choice(list("0123456789+-.ed*:/"), rng.integers(1, 8)))
        if (value := number(text)) is not None:
            assert value == float(re.sub(r"(?<=[\d.])(?=[+-]\d{3}$)", "e", text.replace("d", "e")))


@pytest.mark.parametrize(
    "text", ["", "********", "1.5 kg", "1,5", "2024-100", "1.5-10", "12:30", "1.2.3"]
)
def test_what_is_no_number(text):
    assert number(text) is None


@pytest.mark.parametrize(
    ("data", "value"),
    [
        ("1.2345D+02\n", 123.45),
        ("0.1234-100\r\n\r\n", 0.1234e-100),
        ("[1] 1.5\n", 1.5),
        ("\x1b[1;32m1.5\x1b[0m\n", 1.5),
        (b"log\n" + b"\0" * 300 + b"1.5\n", 1.5),
        (b"first\0second\0\n1.5\n", 1.5),
        ("50%\r100%\r1.5\x1a", 1.5),
        ("log\r\n1.5\r\n".encode("utf-16"), 1.5),
        (("log\r\n" * 30_000 + "1.5\r\n").encode("utf-16-le"), 1.5),
        ("größe\n1.5\n".encode("cp1252"), 1.5),
        ("-1.#INF00\n", -math.inf),
    ],
    ids=range(11),
)
def test_last_lines_as_programs_print_them(data, value):
    assert read(data, Source()) == [value]


def test_what_is_in_no_unicode_encoding_gives_no_wrong_number():
    with pytest.raises(ReadError, match="as its last line"):
        read(b"\0" * 300 + b"log\n1.5\n", Source())
    data = "Größe = 1.5\n".encode("cp1252")
    with pytest.raises(ReadError, match="nothing that matches"):
        read(data, Source(pattern=re.compile(r"Größe = (\S+)")))
    assert read(data, Source(pattern=re.compile(r"Gr..e = (\S+)"))) == [1.5]


@pytest.mark.parametrize("text", ["-nan(ind)", "NaN", "1.#QNAN0", "-1.#IND00", "[1] NA"])
def test_spellings_of_nan_need_no_constraint_values(text):
    assert np.isnan(read(text, Source(), 3)).tolist() == [True] * 3


def test_constraint_values_follow_on_the_last_line():
    assert read("log\n1.5, -2 3D0\n", Source(), 3) == [1.5, -2, 3]


@pytest.mark.parametrize(
    ("data", "pattern", "message"),
    [
        ("LOSS = 1\nLOSS = ******\n", LOSS.pattern.pattern, r"'\*+', which is not a number"),
        ("LOSS = 1,5\n", LOSS.pattern.pattern, "decimal comma"),
        ("loss = 1\n", LOSS.pattern.pattern, "nothing that matches"),
        ("LOSS = 1.5D+02\n", r"= ([\d.E+-]+)", "takes only '1.5'"),
        ("LOSS = -1.5\n", r"LOSS\D*([\d.]+)", "takes only '1.5'"),
        ("LOSS = 12.5\n", r"= (\d+)", "takes only '12'"),
    ],
)
def test_what_cannot_be_read_is_never_taken_from_elsewhere(data, pattern, message):
    with pytest.raises(ReadError, match=message):
        read(data, Source(pattern=re.compile(pattern)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_last_match_is_found_wherever_blocks_end(encoding, monkeypatch):
    monkeypatch.setattr(logs, "BLOCK", 4096)
    monkeypatch.setattr(logs, "OVERLAP", 1024)
    rng, source = np.random.default_rng(0), Source(pattern=re.compile(r"Größe =\s*(\S+)"))
    for _ in range(300):
        filler = str(rng.choice(["é line\r\n", "é.", " "])) * int(rng.integers(3000))
        text = f"Größe = 1\r\n{filler} Größe =\r\n 123456.789\r\n{filler[: rng.integers(9000)]}"
        assert read(text.encode(encoding), source) == [123456.789]


def test_a_huge_log_is_read_in_bounded_memory(tmp_path):
    with (tmp_path / "log").open("w+b") as file:
        file.write(b"LOSS = 2.5\n")
        for _ in range(100):
            file.write(b"iteration 1 residual 0.1\n" * 40_000)
        tracemalloc.start()
        found, peak = LOSS.read(Log(file)), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert found == [2.5]
    assert peak < 10 * 2**20


COST = r"COST\s*=\s*([-+\d.eE]+)"


def cost(text, pattern=COST, decimal="."):
    return read(text, Source(None, re.compile(pattern, re.MULTILINE), decimal))[0]


@pytest.mark.parametrize(
    "text",
    [
        "12,345.60",
        "12,75",
        "12'345",
        "1.234,5",
        "-1.#IND00",
        "1.#INF",
        "1.5×10^3",
        "2*^-3",
        "0x1p3",
    ],
)
def test_a_number_that_goes_on_after_the_pattern_is_refused(text):
    with pytest.raises(ReadError, match=re.escape(repr(text))):
        cost(f"COST = {text}\n")


def test_a_number_that_begins_before_the_pattern_is_refused():
    with pytest.raises(ReadError, match=r"12,345\.6"):
        cost("12,345.6 EUR\n", r"([\d.]+) EUR")
    with pytest.raises(ReadError, match=r"1\.234,5"):
        cost("COST = 1.234,5\n", r"= ([\d,]+)", ",")


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("COST = 1.5,2.5", COST, 1.5),
        ("COST = 12,75", COST + ",", 12),
        ("COST = 12,75,3", COST, 12),
        ("COST = 12, and 75 more", COST, 12),
        ("COST = 12 # the best", COST, 12),
        ("COST = 4.7kg", COST + "kg", 4.7),
        ("COST = NaN\nCOST = 3.5", COST, 3.5),
        ("COST = 3.5\nCOST = information", COST, 3.5),
        ("COST (inf norm) = 3.5\n*** COST done ***", r"COST.*?([\d.]+)", 3.5),
        ("3.5\nno NaN was seen", r"([\d.]+)", 3.5),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_only_looks_cut_is_read(text, pattern, value):
    assert cost(text, pattern) == value


@pytest.mark.parametrize("word", ["NaN", "-nan(ind)", "Infinity", "NA"])
def test_a_last_result_that_is_not_finite_is_not_passed_over(word):
    assert not math.isfinite(cost(f"COST = 3.5\nCOST = {word}\nbye 1\n"))
    assert not math.isfinite(cost(f"3.5\n{word.replace('NA', 'nan')}\n", r"^([\d.]+)$"))


@pytest.mark.parametrize("word", ["******", "failed"])
def test_nor_is_one_that_is_no_number(word):
    with pytest.raises(ReadError, match="not a number"):
        cost(f"COST = 3.5\nCOST = {word}\n")


@pytest.mark.filterwarnings("ignore:.*in units of")
@pytest.mark.parametrize(
    "texts", ["4.7k", "980|2meg", "12mV|1.2V", "980|1.2M", "1.2 s|12 ms", "3 kg|4 g", "5 m|9 cm"]
)
def test_a_scale_factor_or_a_changing_unit_is_refused(texts):
    source = Source(pattern=re.compile(COST))
    *first, last = texts.split("|")
    for text in first:
        read(f"COST = {text}", source)
    with pytest.raises(ReadError, match=r"the factor|one unit"):
        read(f"COST = {last}", source)


def test_a_unit_that_stays_is_read_with_one_warning():
    source = Source(pattern=re.compile(COST))
    with pytest.warns(UserWarning, match="in units of 'kg'") as caught:
        assert [read(f"COST = {text}", source) for text in ("4.7kg", "2kg")] == [[4.7], [2]]
    assert len(caught) == 1
    source = Source(pattern=re.compile(COST))
    assert [read(f"COST = {t}", source) for t in ("1 T", "2 F", "3")] == [[1], [2], [3]]
