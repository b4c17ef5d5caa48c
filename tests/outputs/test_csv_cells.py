import csv
import io

from epochwatch.outputs.views.export import write_csv


def test_a_users_note_stays_text_in_csv():
    notes = ["\x1b[2Jgone\x07", "=1+1", "two\nlines"]
    write_csv(lambda: ({"note": note} for note in notes), (), out := io.StringIO())
    out.seek(0)
    assert [row["note"] for row in csv.DictReader(out)] == ["\\x1b[2Jgone\\x07", "'=1+1", "two\nlines"]
