"""Reading a report."""

from html.parser import HTMLParser


class Report(HTMLParser):
    """Its text, its tags, and the rows of the first table under each heading, by their first word."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.rows = set(), "", {}
        self._heading, self._row, self._mark = None, [], 0
        self.feed(html if isinstance(html, str) else html.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert all(value.startswith("data:image/") for key, value in attributes if key in ("href", "src"))
        if tag in ("h2", "td"):
            self._mark = len(self.text)

    def handle_data(self, data):
        self.text += data

    def handle_endtag(self, tag):
        content = " ".join(self.text[self._mark :].split()) if tag in ("h2", "td") else ""
        if tag == "h2":
            self._heading = content.partition(",")[0]
        elif tag == "td":
            self._row.append(content)
        elif tag == "tr" and self._row:
            self.rows.setdefault(self._heading, {}).setdefault(self._row[0], self._row[1:])
            self._row = []


def number(text):
    return float(text.replace("−", "-"))
