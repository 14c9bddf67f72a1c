import codecs

import pytest

from gateway.cli.bulk.errors import InputError
from gateway.cli.bulk.sources import csv_items
from tests.bulk.support import report_rows, vendor_files

PLAIN = 'path,parent,description\ncvs/a.pdf,Candidate/1,"Müller, ""Zoë"""\ncvs/b.pdf,Candidate/2,\n'
SEMICOLONS = (
    'path;parent;description\r\ncvs/a.pdf;Candidate/1;Müller, "Zoë"\r\ncvs/b.pdf;Candidate/2\r\n'
)
AS_SAVED = {
    "plain": PLAIN.encode(),
    "byte order mark": PLAIN.encode("utf-8-sig"),
    "Excel in Europe": SEMICOLONS.encode("cp1252"),
    "Excel's Unicode text": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "UTF-16 with no mark": SEMICOLONS.encode("utf-16-be"),
    "Excel on a Mac": SEMICOLONS.replace("\r\n", "\r").encode("mac-roman"),
    "MS-DOS": SEMICOLONS.encode("cp850") + b"\x1a",
    "bars": SEMICOLONS.replace(";", " | ").encode(),
    "titles and empty rows": f'sep=;\n"CVs, 2026;;\n\n{SEMICOLONS};;\n\n'.encode(),
    "other case": PLAIN.replace("path,parent,d", " Path ,PARENT,D")
    .replace("cvs/a", "CVs/A")
    .encode(),
    "backslashes": PLAIN.replace("cvs/", ".\\cvs\\").encode(),
    "padding": PLAIN.replace('1,"', '1, "').replace('"""\n', '""" ,,\n').encode(),
}


@pytest.fixture
def table(tmp_path):
    (tmp_path / "cvs").mkdir()
    for name in "abc":
        (tmp_path / f"cvs/{name}.pdf").write_text(name)
    return tmp_path / "files.csv"


def read(table, data, encoding=None):
    table.write_bytes(data)
    return list(csv_items(table, encoding, lambda _: None))


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_csv_is_read_as_people_save_it(table, form):
    rows = [
        (item.file, item.parent, item.name, item.fields) for item in read(table, AS_SAVED[form])
    ]
    assert rows == [
        (f"{table.parent}/cvs/a.pdf", "Candidate/1", "a.pdf", {"description": 'Müller, "Zoë"'}),
        (f"{table.parent}/cvs/b.pdf", "Candidate/2", "b.pdf", {}),
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Idoneità, l’été à Genève – 5 €", "cp1252"),
        ("Резюме Иванова И.И. и фото № 2", "cp1251"),
        ("Dvořák", "cp1250"),
        ("Łukasz Wiśniewski", "cp1250"),
        ("José Müller", "mac-roman"),
    ],
)
def test_a_code_page_is_told_by_its_words(table, text, encoding):
    [item] = read(table, f"path;parent;name\na;b;{text}\n".encode(encoding))
    assert item.name == text


def test_mixed_encodings_are_refused(table):
    data = "path,parent,name\na,b,Müller\n".encode() + "a,b,Müller\n".encode("cp1252")
    with pytest.raises(InputError, match="line 3: "):
        read(table, data)


def test_an_unusual_encoding_must_be_named(table):
    data = "path,parent,name\na,b,履歴書\n".encode("shift-jis")
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        read(table, data)
    assert read(table, data, "shift-jis")[0].name == "履歴書"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("path,parent,email\na,Candidate/1,a@example.com", "line 2: .*has `parent` and `email`"),
        ("path,parent\n\na,\n", "line 3: .*has none"),
        ("path,parent\n,Candidate/1", "line 2: `path` is empty"),
        ('path,parent,private\n"a",b,no\na,b,maybe', 'line 3: `private` is "maybe"'),
        ("Title\npath,parent,privat\na,b,yes", "line 2: .*meant to be `private`"),
        ("path,parent,Path\na,b,c", "line 1: There are two columns `path`"),
        ("path,parent,name\na,b,Doe, Jane", "line 2: It has more cells"),
        ('path,parent,name\na,b,"open\nc,d,e\n', "line 2: A quote opens"),
        ('path,parent,description\na,b,"one\ntwo"\nc,,', "line 4: "),
        ("path,parent_external_id\na,1.23457E+11", "line 2: A spreadsheet has rounded"),
        ("path,parent\na,b\0", "line 2: It has a NUL"),
        ("file,candidate\na,b", "No line is a header"),
        ("PK\x03\x04", "is a workbook"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(table, text, message):
    with pytest.raises(InputError, match=message):
        read(table, text.encode())


async def test_rows_find_their_parents_and_each_is_reported(start_one, run, table, bullhorn):
    bullhorn.add_parent("Candidate/1", email="ada@example.com", externalID="007")
    bullhorn.add_parent("Candidate/2", email="twice@example.com")
    bullhorn.add_parent("Candidate/3", email2="twice@example.com")
    table.write_text(
        "Path,E-mail,Parent external ID,Name,Category,Notes\n"
        "cvs/a.pdf,Ada@example.com,,Résumé.pdf,Resume,first\n"
        "cvs/b.pdf,ada@example.com\n"
        "cvs/b.pdf,,007\n"
        "cvs/c.pdf,twice@example.com\n"
        "cvs/c.pdf,nobody@example.com\n"
        "=Zoë(),ada@example.com\n"
    )
    api, report = await start_one("bullhorn"), table.with_name("done.csv")
    done = await run(api, "import", "bullhorn", "--from", table, "--report", report, code=1)

    assert 'The column "Notes" is not used.' in done.err
    assert [
        (f.name, f.read(), f.type) for f in sorted(bullhorn.files("Candidate/1"), key=repr)
    ] == [
        ("Résumé.pdf", b"a", "Resume"),
        ("b.pdf", b"b", None),
    ]
    assert bullhorn.calls.count("search") == 4
    rows = report_rows(report)
    assert [row["result"] for row in rows] == ["stored"] * 2 + ["skipped"] + ["failed"] * 3
    assert rows[1]["id"] == rows[2]["id"]
    assert "Candidate/2, Candidate/3" in rows[3]["detail"]
    assert "No Candidate has" in rows[4]["detail"]
    assert rows[5]["path"] == "'=Zoë()"
    assert report.read_bytes().startswith(codecs.BOM_UTF8)

    before = vendor_files(bullhorn)
    assert "3 skipped" in (await run(api, "import", "bullhorn", "--from", table, code=1)).out
    assert vendor_files(bullhorn) == before


async def test_bad_input_sends_nothing(start_one, run, table, bullhorn):
    api, command = await start_one("bullhorn"), ("import", "bullhorn", "--from", table)
    assert "No such file" in (await run(api, *command, code=2)).err
    table.write_text("path,parent\ncvs/a.pdf,Candidate/123\n")
    for report in (table, table.parent / "missing/done.csv"):
        assert "--report" in (await run(api, *command, "--report", report, code=2)).err
    table.write_text("path,parent\ncvs/a.pdf,Candidate/123\ncvs/b.pdf,\n")
    assert "line 3" in (await run(api, *command, code=2)).err
    assert bullhorn.calls.count() == 0


@pytest.mark.parametrize("text", ['say "hi" , ok', 'say "hi" \nok', '"a" ,"b" ,c'])
def test_spaces_are_dropped_after_a_quoted_cell_and_never_inside_it(table, text):
    cell = text.replace('"', '""')
    data = f'path,description,parent\n"cvs/a.pdf" ,"{cell}" ,Candidate/1\n'
    [item] = read(table, data.encode())
    assert (item.parent, item.fields) == ("Candidate/1", {"description": text})
