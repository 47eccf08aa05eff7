import pytest

from bayes_lookahead.reporting import page


@pytest.fixture(autouse=True)
def reports_have_no_plots(request, monkeypatch):
    """They take a second for each command, and tests/reporting has them for every kind of run."""
    if not request.node.get_closest_marker("drawn"):
        monkeypatch.setattr(page, "_picture", lambda *_: "")
