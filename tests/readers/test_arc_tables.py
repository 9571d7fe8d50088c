"""Every form of one arc table gives the same arcs, or a message that names the place and the cause."""

import codecs
import gzip
import re
import unicodedata

import polars as pl
import pytest

from pierra_dist import InputError
from pierra_dist.readers.problems import read_network
from pierra_dist.readers.tables import files
from pierra_dist.readers.tables.columns import parse_columns
from pierra_dist.readers.tables.files import Hints

ROWS = [["007", "NA", 10.5, 1.25], ["NA", "Besançon", 1200.25, 0.5], ["007", "Besançon", 3.0, 2.0]]
HEADER = ["tail", "head", "mean", "std"]
BODY = "007,NA,10.5,1.25\nNA,Besançon,1200.25,0.5\n007,Besançon,3,2\n"
CLEAN = "tail,head,mean,std\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(name, columns="", **hints):
    return read_network(name, Hints(parse_columns(columns), **hints), frozenset({"mean", "std", "variance"}))


def rows_of(network):
    return [list(row) for row in zip(network.tails, network.heads, network.mean, network.variance**0.5, strict=True)]


def each_line(pattern, text=CLEAN):
    return "".join(pattern.format(line, row) + "\n" for row, line in enumerate(text.splitlines()))


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas in quotes": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands with a point": GERMAN.replace("1200", "1.200"),
    "thousands with a space": GERMAN.replace("1200", "1\u202f200"),
    "thousands with a comma": CLEAN.replace("1200.25", '"1,200.25"'),
    "exponents": CLEAN.replace("10.5", "1.05E+01"),
    "declared separator": "sep=;\n" + GERMAN,
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "UTF-8 with a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "title": "Roads of the county, 2024\nFrom the survey\n\n" + CLEAN,
    "title padded by a spreadsheet": "Roads,,,\n,,,\n" + CLEAN + ",,,\n",
    "comments": "# drawn by hand\n" + CLEAN + "# the end\n",
    "header as a comment": "# " + CLEAN,
    "a footnote": CLEAN + "\nSource: the survey of 2024\n",
    "padded quotes": re.sub(r"[^,\n]+", r' "\g<0>" ', CLEAN),
    "a long note of several lines": each_line('{},"' + "9 " * 70_000 + '\n# wet"'),
    "no header, a count": "3 3\n" + BODY.replace(",", " "),
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "trailing separators": each_line("{},"),
    "empty first column": each_line(",{}"),
    "pandas' index": ",tail,head,mean,std\n" + each_line("{1},{0}", BODY),
    "a column of notes": each_line('{},"wet, {}"'),
    "no header": BODY,
    "no header, decimal commas": GERMAN.partition("\n")[2],
    "no header, a title": "Roads\n" + BODY,
    "variances": "tail,head,mean,var\n007,NA,10.5,1.5625\nNA,Besançon,1200.25,0.25\n007,Besançon,3,4\n",
    "both, agreeing": "to,sd,from,var,mean\nNA,1.25,007,1.5625,10.5\nBesançon,.5,NA,.25,1200.25\nBesançon,2,007,4,3",
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(write, form):
    assert rows_of(read(write(FORMS[form]))) == ROWS


@pytest.mark.parametrize(
    "header",
    [
        "FROM,TO,COST,SD",
        "fromNode,toNode,meanTime,stdTime",
        "SourceNode,TargetNode,time,sigma",
        "u,v,travel_time,travel_time_std",
        "from_node_id,to_node_id,avg_time_min,stdev_min",
        "Origin,Destination,Mean Travel Time (min),Std. Dev. (min)",
        "Start node,End node,Time (mean),Time (SD)",
        "i,j,µ,σ",
        "source,target,weight,std",
    ],
)
def test_usual_names(write, header):
    assert rows_of(read(write(f"{header}\n{BODY}"))) == ROWS


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("von,nach,Zeit,Streuung\n" + BODY, "tail=von,head=nach,mean=zeit,std=4"),
        ("von,nach,Zeit,Streuung\n" + BODY, "from=von,to=nach,mean=Zeit,sd=Streuung"),
        ("von,nach,Zeit,Streuung\n" + BODY, "tail,head,mean,std"),
        (each_line("x,y,{}", BODY), "-,-,tail,head,mean,std"),
        ("tail,head,time,std,cost\n" + each_line("{},9", BODY), "mean=time"),
    ],
)
def test_columns_option(write, text, columns):
    assert rows_of(read(write(text), columns)) == ROWS


def test_says_which_columns_it_took(write, caplog):
    read(write("Roads\nlinkId,fromNode,toNode,meanTime,stdTime\n" + each_line("L{1},{0}", BODY)))
    taken = "id = 'linkId', tail = 'fromNode', head = 'toNode', mean = 'meanTime', std = 'stdTime'"
    assert caplog.messages == [f"file.csv: 3 arcs from line 3; {taken}"]


@pytest.mark.parametrize(("start", "arcs", "fate"), [("# ", 3, "left out as a comment"), ("#", 4, "read as data")])
def test_says_what_became_of_a_row_with_a_hash(write, caplog, start, arcs, fate):
    assert len(read(write(f"{CLEAN}{start}5,NA,1,1\n")).tails) == arcs
    assert f"1 row with '#', from line 5, {fate}" in caplog.text


def test_ids(write):
    assert read(write("1,1,2,5\n2,2,3,4\n3,3,1,6\n4,1,3,6\n")).mean.tolist() == [5, 4, 6, 6]
    assert read(write("101,1,2,5\n102,1,3,4\n")).ids == ["101", "102"]
    assert read(write(each_line("L{1},{0}", BODY))).ids == ["L0", "L1", "L2"]
    assert read(write("name,tail,head,mean,std\n" + each_line("L{1},{0}", BODY))).ids == ["L0", "L1", "L2"]
    assert read(write("name,tail,head,mean,std\n" + each_line("High Street,{}", BODY))).ids is None


@pytest.mark.parametrize(
    "text", ["A,B\nB,C\nA,C\n", "Start,End\nEnd,C\nStart,C\n", "1;2\n2;3\n1;3\n", "u v 1\nv w 2\nu w 4"]
)
def test_a_first_arc_is_no_header(write, text):
    assert len(read(write(text)).tails) == 3


def test_workbook(workbook):
    assert rows_of(read(workbook(Roads=[["Roads"], [], HEADER, *ROWS], corner=(2, 1)))) == ROWS
    assert rows_of(read(workbook(Notes=[["By hand."], ["In minutes."]], Roads=[HEADER, *ROWS], Spare=[]))) == ROWS
    assert read(workbook(Roads=[HEADER, [1, 2.0, 3, 1]])).heads == ["2"]


def test_workbook_of_several_tables(workbook):
    name = workbook(Old=[HEADER, ROWS[0]], New=[HEADER, *ROWS])
    assert rows_of(read(f"{name}#New")) == ROWS
    with pytest.raises(InputError, match=r"sheets 'Old', 'New'; name one, as in 'book.xlsx#Old'"):
        read(name)
    with pytest.raises(InputError, match="no sheet 'Newer'"):
        read(f"{name}#Newer")


def test_parquet(write):
    pl.DataFrame(ROWS, schema=HEADER, orient="row").write_parquet("roads.parquet")
    assert rows_of(read("roads.parquet")) == ROWS


def test_other_code_pages(write, caplog):
    name = write(CLEAN.replace("Besançon", "Łódź").encode("cp1250"))
    assert read(name, encoding="cp1250").heads[1] == "Łódź"
    read(name)
    assert "if that is wrong, use --encoding" in caplog.text


@pytest.mark.parametrize(
    ("values", "decimal", "means"),
    [
        (("1.234", "900"), "point", [1.234, 900]),
        (("1.234", "900"), "comma", [1234, 900]),
        (("1,234", "900"), "point", [1234, 900]),
        (("1.234", "0.5"), None, [1.234, 0.5]),
        (("1.234", "0.5"), "comma", [1.234, 0.5]),
        (("1,234", "2,500"), None, [1.234, 2.5]),
    ],
)
def test_a_mark_before_three_digits(write, values, decimal, means):
    name = write("tail;head;mean\nA;B;{}\nB;C;{}\n".format(*values))
    assert read(name, decimal=decimal).mean.tolist() == means


def test_warns_of_labels_that_look_alike(write, caplog):
    assert read(write(CLEAN + "7,NA,1,1\n")).tails[-1] == "7"
    assert "'007', '7' are different nodes" in caplog.text
    read(write("tail,head,mean\n1,1.23457E+11,5\n"))
    assert "looks like a number that was lost" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "file.csv is empty"),
        ("tail,head,mean\n", "has a header, but no rows"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "it is not text"),
        (b"PK\x03\x04 cut short", "cannot read file.csv as a workbook"),
        (b"PAR1 cut short", "cannot read file.csv as Parquet"),
        (CLEAN.encode() + "Orléans,NA,1,1".encode("cp1252"), "line 5: the text is not UTF-8"),
        (CLEAN.replace("10.5", "10 min"), "line 2, column 'mean': '10 min' is not a number; write a plain one"),
        (CLEAN.replace("10.5", "0:10:30"), "line 2, column 'std': '1.25' has no unit, unlike the duration"),
        (CLEAN.replace("10.5", "NaN"), "line 2, column 'mean': 'NaN' is not a number"),
        (CLEAN.replace("10.5", "inf"), "line 2, column 'mean': 'inf' is not a finite number"),
        (CLEAN.replace("10.5", ""), "line 2, column 'mean': the cell is empty"),
        (CLEAN.replace("10.5", "-1"), "line 2, column 'mean': -1 is negative"),
        (CLEAN.replace(",0.5", ",-0.5"), "line 3, column 'std': -0.5 is negative"),
        (CLEAN.replace("10.5", "10,5"), "line 2: the row has 5 cells, but the header has 4"),
        (CLEAN + "NA,007\n", "line 5: the row has 2 cells, but the header has 4"),
        (CLEAN + "Total,,1213.75,3.75\n", "line 5, column 'head': the head is missing"),
        ("id,tail,head,mean\n1,1,2,5\n2,2,3,4\nTotal,3,5,9\n", "line 4: this row is a total"),
        (CLEAN.replace("NA,B", '"NA,B'), "line 3: unexpected end of data; look for a quote"),
        (GERMAN.replace("10,5", "10.5"), "line 2, column 'mean': '10.5' and '1,25' have different decimal marks"),
        ("tail;head;mean\nA;B;900\nB;C;1.234\n", "line 3, column 'mean': '1.234' can mean 1.234 or 1234; say which"),
        ('tail,head,mean\nA,B,900\nB,C,"1,234"\n', "'1,234' can mean 1.234 or 1234"),
        ("von,nach,Zeit,Streuung\n" + BODY, "its columns are 'von', 'nach', 'Zeit', 'Streuung'); name them with --col"),
        ("tail,head,time,cost\n" + BODY, "any of the columns 'time', 'cost'; choose with --columns mean=NAME"),
        ("tail,head,mean (h),std (min)\n" + BODY, "are in different units"),
        ("tail,head,mean,std (%)\n" + BODY, "'std (%)' is a percentage"),
        ("tail,head,mean,std,var\n" + each_line("{},1", BODY), "line 2, column 'var': the variance is not the square"),
        ("1,1,2,5\n2,2,3,4\n3,3,1,6\n", "can be read in several ways"),
        ("1,1,2,5.5\n2,2,3,4.5\n3,1,3,6.5\n", "can be read in several ways"),
        ("0,1,4\n1,0,2\n4,2,0\n", "looks like a matrix of nodes"),
        (",A,B\nA,9,1\nB,2,9\n", "looks like a matrix of nodes"),
        ('[{"from": "A", "to": "B"}]', "is JSON"),
        ("tail,head,mean (km/h),std (km/h)\n" + BODY, "'mean (km/h)' is a speed"),
        (CLEAN + "\nNA\n", "line 6: the row has 1 cell"),
        ("1,2,5,1,9,9\n2,3,5,1,9,9\n", "can be read in several ways"),
    ],
)
def test_messages(write, content, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        read(write(content))
    assert "file.csv" in str(raised.value)


@pytest.mark.parametrize(
    ("columns", "message"),
    [("origin=a", "no role 'origin'"), ("tail=1,from=2", "a role twice"), ("mean=speed", "no single column 'speed'")],
)
def test_wrong_columns_option(write, columns, message):
    with pytest.raises(InputError, match=message):
        read(write(CLEAN), columns)


def test_limits(write, monkeypatch):
    with open(write(""), "wb") as file:
        file.truncate(files.MOST_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 1 GiB"):
        read("file.csv")
    monkeypatch.setattr(files, "MOST_CELLS", 10)
    with pytest.raises(InputError, match="more than 10 cells"):
        read(write(CLEAN))
    monkeypatch.setattr(files, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(write(gzip.compress(100 * CLEAN.encode())))
