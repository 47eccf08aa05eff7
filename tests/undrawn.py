"""The command line, with a report's plots built but not drawn, which takes seconds less."""

from bayes_lookahead.cli.main import main
from bayes_lookahead.reporting.style import Plot

if __name__ == "__main__":
    Plot.savefig = lambda *_, **__: None
    raise SystemExit(main())
