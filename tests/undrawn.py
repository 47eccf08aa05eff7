"""The command line, with no plots in its report, which takes seconds less."""

from bayes_lookahead.cli.main import main
from bayes_lookahead.reporting import page

if __name__ == "__main__":
    page._picture = lambda *_: ""
    raise SystemExit(main())
