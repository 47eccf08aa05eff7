import numpy as np
import pytest

from bayes_lookahead.tables.measured import read_values

VALUES = [3.25, -1.5, 1200.75, 4.0]
CLEAN = "run,cost\na,3.25\nb,-1.5\nc,1200.75\nd,4\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SINGLE = "3.25\n-1.5\n1200.75\n4\n"
FORMS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.replace("run", "série").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "thousands": EUROPEAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.75", '"1,200.75"'),
    "blank rows": CLEAN.replace("\n", "\n\n,\n"),
    "title": "Results of 3 May, 2026\n\n" + CLEAN,
    "no units": CLEAN.replace("cost", "cost\n-,-"),
    "case": CLEAN.replace("cost", " COST "),
    "minus sign": CLEAN.replace("-", "−"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "one column with commas": "cost\n" + SINGLE.replace(".", ","),
}


def read(data, tmp_path, column=None, decimal=None):
    path = tmp_path / "values.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_values(path, column, decimal)[1]


@pytest.mark.filterwarnings("ignore:Line 2 has no number")
@pytest.mark.parametrize("column", [None, "cost"])
@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(form, column, tmp_path):
    assert read(FORMS[form], tmp_path, column) == VALUES


@pytest.mark.parametrize("data", [SINGLE, SINGLE.replace("3.25", "３.２５")])
def test_the_first_value_is_not_taken_for_a_header(data, tmp_path):
    assert read(data, tmp_path) == VALUES


def test_a_dash_below_the_header_is_a_failure_only_in_a_row_of_data(tmp_path):
    with pytest.warns(UserWarning, match="Line 2 has no number"):
        assert read("t,cost\ns,-\n1,2\n", tmp_path, "cost") == [2]
    for text in "run,cost\na,-\nb,2\n", "t,cost\n0,-\n1,2\n", "cost\n-\n2\n":
        assert read(text, tmp_path, "cost") == pytest.approx([np.nan, 2], nan_ok=True)


def test_empty_cells_are_failures(tmp_path):
    assert np.isnan(read(CLEAN + "e,\nf,N/A\n", tmp_path)).tolist() == [False] * 4 + [True] * 2


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "no numbers"),
        ("a,b\n1,2\n3,4\n", "--column"),
        ("run;cost\na;1,234\nb;2,500\n", "--decimal"),
        ("3,25\n1,5\n", "Add a header"),
        (CLEAN + "e,5 kg\n", "line 6: '5 kg'"),
        (CLEAN + "e,5,5\n", "line 6 has 3 cells"),
        (CLEAN + "Total,1206.5\n", "summary"),
        (CLEAN + "Exported on Monday\n", "line 6, 'Exported on Monday'"),
        ("$" + SINGLE, r"line 1: '\$3.25'"),
        (SINGLE.replace("3.25", "3.25 kg"), "line 1"),
        (CLEAN.replace("3.25", "roughly 3.25"), "line 2"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_ambiguous_is_refused(data, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(data, tmp_path)


def test_a_name_in_another_encoding_is_refused_with_the_cause(tmp_path):
    with pytest.raises(ValueError, match="save the file as UTF-8"):
        read("run,Höhe\na,1\n".encode("cp1252"), tmp_path, "Höhe")


def test_the_decimal_mark_settles_a_doubt(tmp_path):
    assert read("run;cost\na;1,234\n", tmp_path, decimal=",") == [1.234]
    assert read("run;cost\na;1,234\n", tmp_path, decimal=".") == [1234]


NUMBERS = [1450.2, 1210.5, 1733.1, 1298.4, 1587.9, 1402.7, 1350.3, 1621.8]
NUMBERED = "run,cost\n" + "".join(f"{k},{value}\n" for k, value in enumerate(NUMBERS, 1))
NAMED = "run,cost\n" + "".join(f"{'x' * k},{value}\n" for k, value in enumerate(NUMBERS, 1))
BARE = "".join(f"{value}\n" for value in NUMBERS)


@pytest.mark.parametrize(
    "data",
    [
        *(
            NAMED + end
            for end in (
                "Mean,1450\nSD,210.6\n",
                "Min,1210.5\n",
                "Count,8\n",
                "Summe:,1\n",
                "Moyenne,1456.86\n",
            )
        ),
        *(NUMBERED + end for end in (",11654.9\n", "Gjennomsnitt,1457\n", "\nQ1 spread,63\n")),
        *(
            BARE + f"{figure}\n"
            for figure in (11654.9, 1456.8625, round(np.std(NUMBERS, ddof=1), 3))
        ),
        NAMED.replace("xxx,", "Subtotal,", 1),
        NAMED.replace("cost\n", "cost\nAverage,1457\n"),
    ],
    ids=range(13),
)
def test_summary_rows_are_refused(data, tmp_path):
    with pytest.raises(ValueError, match="looks like a summary"):
        read(data, tmp_path, "cost" if "cost" in data else None)


def test_a_row_that_is_commented_out_is_left_out_with_a_note(tmp_path):
    with pytest.warns(UserWarning, match="line 10"):
        assert read(NUMBERED + "#31,900.5\n", tmp_path, "cost") == NUMBERS


@pytest.mark.parametrize("label", ["#{}", "min", "run {}", "{:c}"])
def test_labels_that_are_no_summaries(label, tmp_path):
    rows = "".join(f"{label.format(k)},{value}\n" for k, value in enumerate(NUMBERS, ord("j")))
    assert read("run,cost\n" + rows, tmp_path, "cost") == NUMBERS


def test_plain_samples_are_not_taken_for_summaries(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(300):
        values = rng.lognormal(3, 1, rng.integers(4, 60)).round(rng.integers(4)).tolist()
        assert read("cost\n" + "\n".join(map(str, values)), tmp_path) == values


@pytest.mark.parametrize(
    "later", ["ok", '"again', 'five inch"', "ok\n" + "9,ok\n" * 30_000], ids=range(4)
)
def test_a_quote_that_is_not_closed_swallows_no_row(later, tmp_path):
    with pytest.raises(ValueError, match="line 3 opens a quote"):
        read(f'cost,note\n1,ok\n2,"stopped early\n3,ok\n4,{later}\n5,ok\n', tmp_path)


def test_a_note_of_several_lines_is_one_cell(tmp_path):
    (path := tmp_path / "notes.csv").write_text(
        'note,cost\n"tried twice,\nsee log",1\n5",2\nok,4\n'
    )
    assert read_values(path, None, None) == ("cost", [1, 2, 4])


def test_a_vector_from_r_is_not_joined_to_its_row_names(tmp_path):
    (path := tmp_path / "x.txt").write_text('"x"\n"1" 345.5\n"2" 120.25\n"3" NA\n')
    np.testing.assert_array_equal(read_values(path, None, None)[1], [345.5, 120.25, np.nan])


def test_too_many_rows_are_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_lookahead.checks.MAX_VALUES", 4)
    (path := tmp_path / "long.csv").write_text("run 1\n" + SINGLE)
    assert read_values(path, None, None)[1] == VALUES
    with pytest.raises(ValueError, match="5 rows, and at most 4"):
        read("cost\n" + SINGLE + "5 is unreadable\n", tmp_path)
