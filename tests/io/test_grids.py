"""One matrix, as people save it."""

import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from blockmix import Chain, InputError, InputWarning, read_chain

P = np.array([[0.5, 0.5, 0], [0.125, 0.5, 0.375], [0, 0.25, 0.75]])
COUNTS = np.array([[10, 2, 1], [3, 20, 5], [2, 4, 8]])
BARE = "0.5,0.5,0\n0.125,0.5,0.375\n0,0.25,0.75\n"
NAMED = ",a,b,é\na,0.5,0.5,0\nb,0.125,0.5,0.375\né,0,0.25,0.75\n"
NAMES = ["a", "b", "é"]


def continental(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


DRESSINGS = {
    "plain": lambda text: text,
    "no last newline": str.rstrip,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": continental,
    "decimal commas and tabs": lambda text: continental(text, "\t"),
    "decimal commas and spaces": lambda text: continental(text, " "),
    "declared delimiter": lambda text: "sep=;\n" + continental(text),
    "all quoted": lambda text: "".join(
        '"' + '","'.join(line.split(",")) + '"\n' for line in text.split()
    ),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "comments": lambda text: "# a, b\n% c\n" + text.replace("\n", "\n# and, so, on\n", 1),
    "title": lambda text: "Moves in 2020\n\n" + text,
    "titles with commas": lambda text: "Moves,,,\nby me,,,\n,,,\n" + text,
    "title and spaces": lambda text: "The moves of my little chain\n" + text.replace(",", " "),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n"),
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "margin": lambda text: "".join(f",{line}\n" for line in text.split()),
    "blank zeros": lambda text: text.replace(",0\n", ",\n").replace("0,0.25", ",0.25"),
    "percentages": lambda text: text.replace("0.125", "12.5%").replace("0.5", "50 %"),
    "fractions": lambda text: text.replace("0.125", "1/8").replace("0.75", "3/4"),
    "exponents": lambda text: text.replace("0.125", "1.25D-01").replace("0.75", "+7.5E-1"),
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "full-width digits": lambda text: text.replace("0.5", "\uff10\uff0e\uff15"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


def assert_is_P(chain, names):
    np.testing.assert_array_equal(chain.P.toarray(), P)
    assert chain.states.tolist() == names


@pytest.mark.parametrize("dressing", DRESSINGS)
@pytest.mark.parametrize(
    ("text", "names"), [(BARE, [0, 1, 2]), (NAMED, NAMES)], ids=["bare", "named"]
)
def test_dressing_changes_nothing(saved, dressing, text, names):
    assert_is_P(read_chain(saved(DRESSINGS[dressing](text))), names)


def beside(names, text=BARE):
    return "".join(f"{name},{line}\n" for name, line in zip(names, text.split(), strict=True))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("a,b,é\n" + BARE, NAMES),
        (beside(NAMES), NAMES),
        ("from/to" + NAMED, NAMES),
        (NAMED[1:], NAMES),
        (",é,a,b\na,0,0.5,0.5\nb,0.375,0.125,0.5\né,0.75,0,0.25\n", NAMES),
        ("to,a,b,é\nfrom,,,\n" + beside(NAMES), NAMES),
        ("0,1,2\n" + BARE, [0, 1, 2]),
        ("10,30,20\n" + BARE, [10, 30, 20]),
        (",1,2,3\n" + beside("123"), [1, 2, 3]),
        ("0,1,2,3\n" + beside("123"), [1, 2, 3]),
        ("state,1,2,3\n" + beside("123"), [1, 2, 3]),
        (",a,b,é\n" + beside("012"), NAMES),
        (",0,1,2\n" + beside(NAMES), NAMES),
        (",V1,V2,V3\n" + beside(NAMES), NAMES),
        (",X5,X6,X7\n" + beside("567"), [5, 6, 7]),
        (",0,1-5,6+\n" + beside(["0", "1-5", "6+"]), ["0", "1-5", "6+"]),
        ("0,1,2+\n" + BARE, ["0", "1", "2+"]),
        (",007,7,NA\n" + beside(["007", "7", "NA"]), ["007", "7", "NA"]),
        (",start,middle,end\n" + beside(["start", "middle", "end"]), ["start", "middle", "end"]),
        ("start,middle,end\n" + BARE, ["start", "middle", "end"]),
        (',"x, y","""z""",=1+1\n' + beside(['"x, y"', '"""z"""', "=1+1"]), ["x, y", '"z"', "=1+1"]),
        (pd.DataFrame(P, NAMES, NAMES).to_string(), NAMES),
        (str(P), [0, 1, 2]),
        (json.dumps(P.tolist(), indent=1), [0, 1, 2]),
        (pd.DataFrame(P).to_string(), [0, 1, 2]),
    ],
)
def test_names_along_the_top_and_side(saved, text, names):
    assert_is_P(read_chain(saved(text)), names)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (NAMED.encode("cp1252"), "Windows-1252.*--encoding"),
        (NAMED.encode().replace("é".encode(), b"\xe9", 1), "Line 1 is not UTF-8"),
        (NAMED + "\nSource: my notebook\n", "Line 6.*note"),
        (",A,B,E\n" + beside(NAMES), "paired by position"),
        (",a,b,é\na,50,50,0\nb,12.5,50,37.5\né,0,25,75\n", "percentages"),
        (",a,b,é,Total\n" + beside(NAMES).replace("\n", ",1\n"), "totals in column 'Total'"),
    ],
)
def test_a_guess_is_announced(saved, content, warning):
    with pytest.warns(InputWarning, match=warning):
        assert_is_P(read_chain(saved(content)), NAMES)


def test_another_code_page_is_an_option(saved):
    path = saved(NAMED.replace("é", "ж").encode("cp1251"))
    assert_is_P(read_chain(path, encoding="cp1251"), ["a", "b", "ж"])


def test_columns_that_sum_to_one_need_transposing(tmp_path):
    np.savetxt(tmp_path / "P.txt", P.T)
    with pytest.raises(InputError, match=r"P\.txt: The columns sum to 1.*--transpose"):
        read_chain(tmp_path / "P.txt")
    assert_is_P(read_chain(tmp_path / "P.txt", transpose=True), [0, 1, 2])


@pytest.mark.parametrize("names", [[1, 2, 3], ["a", "b", "c"]])
def test_counts_with_and_without_margins(saved, names):
    frame = pd.DataFrame(COUNTS, names, names)
    expected = Chain.from_counts(COUNTS).P.toarray()
    np.testing.assert_array_equal(read_chain(saved(frame.to_csv())).P.toarray(), expected)
    frame["All"] = frame.sum(axis=1)
    frame.loc["All"] = frame.sum()
    with pytest.warns(InputWarning, match="column 'All' and row 'All'"):
        chain = read_chain(saved(frame.to_csv()))
    np.testing.assert_array_equal(chain.P.toarray(), expected)
    assert chain.states.tolist() == names


def test_half_of_an_adjacency_matrix(saved):
    with pytest.warns(InputWarning, match="one direction only"):
        chain = read_chain(saved(",a,b,c\na,,1,2\nb,,,3\nc,,,\n"))
    np.testing.assert_allclose(chain.pi, np.array([3, 4, 5]) / 12)


@pytest.mark.parametrize(
    ("text", "message", "options", "weights"),
    [
        (
            "1,250\t2\n2\t6\n",
            "1250 with a decimal point.*--decimal",
            {"decimal": "point"},
            [1252, 8],
        ),
        ("1.250;2\n2;6\n", "1.25 with a decimal point.*--decimal", {"decimal": "comma"}, [1252, 8]),
        ("1.250\t200\n200\t6\n", "--decimal", {"decimal": "comma"}, [1450, 206]),
        ("4 4\n1 2\n2 3\n3 1\n3 4\n", "--header", {"header": True}, [2, 2, 3, 1]),
        (",1,2\n1,,3\n2,3,\n", "--header", {"header": False}, [3, 4, 5]),
        ("0 1 1\n1 2 1\n2 0 2\n", "--kind counts or --kind graph", {"kind": "graph"}, [3, 2, 3]),
        ("0 1 2\n1 2 1\n2 0 1\n2 3 1\n", "--no-header", {"header": False}, [3, 3, 3, 1]),
        ("0.5 0.25\n0.25 0.75\n", "sums to 0.75.*--kind graph", {"kind": "graph"}, [3, 4]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(saved, text, message, options, weights):
    with pytest.raises(InputError, match=message):
        read_chain(saved(text))
    np.testing.assert_allclose(
        read_chain(saved(text), **options).pi, np.divide(weights, sum(weights))
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("# nothing\n\n", "empty"),
        (NAMED.replace("0.375", "O.375"), "Line 3, column 'é': 'O.375' is not a finite number"),
        (BARE.replace("0.375", "nan"), "Line 2, column 3: 'nan'"),
        (BARE.replace("0.375", "1e999"), "Line 2, column 3"),
        (BARE.replace("0.5,0.5,0", "0.5,x,0"), "Line 1, column 2: 'x'"),
        (BARE.replace("0.125", "x"), "Line 2, column 1: 'x'"),
        ("5,1,2,3\n1,5,2,3\n1,2,5,3\n1,2", "Line 4 has 2 numbers.*truncated"),
        ("0.5,0.5,0\n0.125,0.5,0.375\n", "square"),
        ("0.5 0.25 0.25\n0.25 0.5 0.25\n0.25 0.25 0.6\n", "state 2 sums to 1.1"),
        (",a,b\na,1,2\nb,3,4\nc,1,1\n", "3 rows and 2 columns"),
        (BARE.replace("0.125", "#DIV/0!"), "Line 2, column 1: '#DIV/0!'"),
        ("a,b,c\n5,1,2\n1,5,2\n", "2 rows and 3 columns"),
        ("0 1\n2 3\n", "matrix of counts or a list of 2 edges"),
        ("-1 1\n2 -2\n", "rate matrix"),
        (NAMED.replace("b", "a"), "Two states are named 'a'"),
        (gzip.compress(BARE.encode())[:-9], "gzip file is truncated"),
        (b"\x80\x04K\x01.", "pickle"),
        (bytes(range(256)), "neither text nor"),
    ],
)
def test_a_bad_file_is_refused_by_its_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_chain(saved(content))


def test_a_bad_path_is_refused(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path, 3, None, []):
        with pytest.raises(InputError, match=r"path"):
            read_chain(path)


def test_a_workbook(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["These are my moves."]}).to_excel(book, sheet_name="About")
        pd.DataFrame(P, NAMES, NAMES).to_excel(book, sheet_name="Moves", startrow=3, startcol=2)
        book.sheets["Moves"]["A1"] = "A title"
    assert_is_P(read_chain(path), NAMES)

    book = openpyxl.load_workbook(path)
    book.copy_worksheet(book["Moves"])["F5"] = "=1-D5-E5"
    book.save(path)
    with pytest.raises(InputError, match=r"'Moves', 'Moves Copy'.*--dataset"):
        read_chain(path)
    assert_is_P(read_chain(path, dataset="Moves"), NAMES)
    with pytest.raises(InputError, match=r"Line 5.*'=1-D5-E5' is not a finite number"):
        read_chain(path, dataset="Moves Copy")


@pytest.mark.parametrize(
    "text",
    [
        "from,a,b,z\na,5,2,0\nb,2,6,1\n",
        ",a,b\nnew,1,0\na,5,2\nb,2,6\n",
        ",x,a,y,b,z,w\nb,1,2,1,6,1,0\na,0,5,0,2,0,3\n",
        "row_0,0,1,2\n0,5,2,0\n1,2,6,1\n",
        '"","1","2","3"\n"1",5,2,0\n"2",2,6,1\n',
        "from,a,b,z,All\na,5,2,0,7\nb,2,6,1,9\nAll,7,8,1,16\n",
        "from,a,b,z\na,5,2,0\nb,2,6,1\ns,1,0,0\n",
        "from,b,c,z\na,1,0,0\nb,5,2,0\nc,2,6,1\n",
    ],
)
def test_a_cross_table_with_states_on_one_side_only(saved, text):
    with pytest.warns(InputWarning, match="Kept the largest|totals"):
        chain = read_chain(saved(text), largest_component=True)
    order = np.argsort(chain.states)
    np.testing.assert_allclose(chain.P.toarray()[order][:, order], [[5 / 7, 2 / 7], [0.25, 0.75]])


@pytest.mark.parametrize(("decimals", "shown"), [(4, 6), (3, 4), (2, 6), (5, 10)])
def test_zeros_that_pad_a_rounded_matrix(saved, decimals, shown):
    exact = np.array([[1, 1, 1], [1, 4, 2], [1, 2, 8]]) / [[3], [7], [11]]
    text = pd.DataFrame(exact.round(decimals)).to_csv(float_format=f"%.{shown}f")
    with pytest.warns(InputWarning, match="rounding"):
        np.testing.assert_allclose(read_chain(saved(text)).P.toarray(), exact, atol=10**-decimals)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.500000,0.490000\n0.300000,0.700000\n", "sums to 0.99"),
        ("from,a,b,z\na,5,2,0\nb,2,6,1\n", "'z'.*--largest-component"),
        *(
            (f"{top}\n", "Line 1 is a header with no rows")
            for top in ("source,target,weight", "from to", "state", ",a,b,c", "chain,step,state")
        ),
        *(
            (top + beside(NAMES).replace("\n", end), "column 'Remarks'.*Remove the column")
            for top, end in [
                ("state,a,b,é,Remarks\n", ",checked\n"),
                (",a,b,é,Remarks,By,On\n", ",fine,me,Monday\n"),
            ]
        ),
        *(
            (f"from,to,n\na,b,1\nb,a,2\nb,b,3\na,a,4\n{last}\n", "Line 6.*total of the rows")
            for last in ("Total,,10", "TOTAL,10", "All,All,10", "Grand Total,,10", ",Sum:,10")
        ),
        ("state,Remarks,a,b\na,ok,0.5,0.5\nb,fine,0.2,0.8\n", "'Remarks'.*Remove the column"),
        ("1 2 5\n2 3 1\n3 1 2\n3 4 9\nGrand total 17\n", "Line 5.*total of the rows"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), r"an HDF5 file \(read it with h5py"),
        (bytes(512) + b"\x89HDF\r\n\x1a\n", "an HDF5 file"),
    ],
)
def test_what_does_not_belong_is_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_chain(saved(text))
