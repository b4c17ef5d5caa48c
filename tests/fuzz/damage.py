"""Ways to damage a sound file, each drawing on a seeded `random.Random`."""

import re
import struct

WORDS = (
    *(
        "0",
        "-1",
        "1e29",
        "1e999",
        "1e-320",
        "nan",
        "inf",
        "-9999",
        "9" * 25,
        "9" * 5000,
        "1_0",
        "0x10",
        "1/0",
        "٣",
        "²",
    ),
    *("*", "-", ",", ";", '"', "'", "\\", "(", "[", "]", "{}", "[]", "null", "true", "", " ", "\n", "\r", "\t", "\0"),
    *("24:61", "23:59:60", "+99:99", "2026", "9999-99-99", "0001-01-01", "9999-12-31T23:59:59-12:00", "26:999:99999"),
    *("mm", "(ft)", "CEST", "UTC+25", "Europe/..", "time", "station", "\\ud800", "\x1b", "\ufeff", "[" * 2000),
)
_NUMBERS = (0.0, -1.0, 1e-320, 1e18, 1e308, float("inf"), float("nan"))


def words(text, chance):
    """Some words are replaced, cut or doubled, and the text may end early."""
    pieces = re.split(r"([\s,:<>\"]+)", text)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(pieces))
        pieces[at] = chance.choice([chance.choice(WORDS), chance.choice(pieces), pieces[at][:-1], pieces[at] * 2])
    return "".join(pieces[: chance.choice([None, None, None, chance.randrange(len(pieces))])])


def lines(data, chance):
    """For formats of fixed columns: lines are lost, repeated, moved, cut, or overwritten in place."""
    rows = data.splitlines(keepends=True)
    for _ in range(chance.randint(1, 4)):
        at = min(chance.randrange(len(rows)), chance.randrange(2 * len(rows)))  # headers matter most
        row, column, word = rows[at], chance.randrange(len(rows[at]) + 1), chance.choice(WORDS).encode()[:30]
        field = chance.choice(list(re.finditer(rb"\S+|$", row)))
        rows[at] = chance.choice(
            [
                b"",
                row + chance.choice(rows),
                row[:column] + b"\n",
                row[:column] + word + row[column + len(word) :],
                row[:column] + bytes([chance.choice(b"0123456789 &>")]) + row[column + 1 :],
                row[: field.start()] + word.rjust(len(field[0]))[: len(field[0])] + row[field.end() :],
            ]
        )
    return b"".join(rows)


def octets(data, chance, within=None):
    """Bytes are changed, or overwritten by a number at an edge, among the first `within`. The data may end early."""
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(min(within or len(data), len(data)))
        edge = chance.choice([b"\0", b"\xff", b"\x7f"]) * chance.choice([1, 2, 4])
        new = chance.choice([chance.randbytes(1), bytes([data[at] ^ 1 << chance.randrange(8)]), edge])
        if chance.random() < 0.15:
            at, new = at // 8 * 8, struct.pack("<d", chance.choice(_NUMBERS))
        data[at : at + len(new)] = new[: len(data) - at]
    return bytes(data[: chance.choice([None] * 7 + [chance.randrange(len(data))])])


def run_of(text, chance):
    """With a long run of one thing in it, on which a careless pattern takes the square of its length."""
    at = chance.choice([0, chance.choice([found.end() for found in re.finditer(r"[\s,;]|$", text)])])
    return text[:at] + chance.choice([*'9a \t\n\r[(,"-:%#*', " \n", "9 ", "9.", "a ", "1,"]) * 30_000 + text[at:]
