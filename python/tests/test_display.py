"""What a user sees: the report in a notebook, and the progress bar."""

import html.parser
import re

import numpy as np
import pandas as pd

from blockstep import NMF, _progress

X = np.random.default_rng(0).random((40, 3))
MARKUP = '"></iframe><script>alert(1)</script>'


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_a_notebook_shows_the_report_and_names_stay_text(tmp_path):
    assert "<iframe" not in NMF()._repr_mimebundle_()["text/html"]
    model = NMF(2).fit(pd.DataFrame(X, columns=[MARKUP, "b", "c"]))
    for shown in model._repr_html_(), model._repr_mimebundle_()["text/html"], model.report()._repr_html_():
        (frame,) = [attributes for tag, attributes in Page(shown).tags if tag == "iframe"]
        assert "sandbox" in frame and not frame["sandbox"] and MARKUP not in shown
    model.report().save(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == frame["srcdoc"]
    report = Page(frame["srcdoc"])
    assert "<script>" in report.text and "svg" in dict(report.tags) and "script" not in dict(report.tags)


def test_only_a_long_fit_on_a_terminal_has_a_bar_and_it_is_erased(capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    NMF(2).fit(X)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    NMF(2).fit(X)
    assert re.fullmatch(r"(\rNMF \[[#-]{20}\] \d+ s, [^\r]+)+\r +\r", capsys.readouterr().err)
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 600)
    NMF(2).fit(X)
    assert capsys.readouterr().err == ""


def test_a_verbose_fit_leaves_its_last_line(capsys):
    model = NMF(2, verbose=1).fit(X)
    last = capsys.readouterr().err.split("\r")[-1]
    assert re.fullmatch(rf"NMF \[#{{20}}\] .*iteration {model.n_iter_}, certificate .* of 0.0001 *\n", last)
