"""Reads what `_repr_html_` gives."""

from html.parser import HTMLParser


class Tables(HTMLParser):
    """The rows of an object's tables, each under the text of its first cell."""

    def __init__(self, shown):
        super().__init__()
        self.tags, self.cells = set(), []
        self.feed(shown._repr_html_())
        self.rows = {name: rest for name, *rest in self.cells}
        assert self.tags <= {"div", "p", "table", "thead", "tbody", "tr", "th", "td", "b"}

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "tr":
            self.cells.append([])
        if tag in ("th", "td"):
            self.cells[-1].append("")

    def handle_data(self, data):
        if self.cells:
            self.cells[-1][-1] += data
