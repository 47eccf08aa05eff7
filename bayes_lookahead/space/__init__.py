"""The domain: users' parameters, the region that their constraints leave, and its grid of boxes."""

from bayes_lookahead.space.domain import WHOLE, Space, child, inside, option_text, span_text
from bayes_lookahead.space.parameters import Choice, Parameter

__all__ = ["WHOLE", "Choice", "Parameter", "Space", "child", "inside", "option_text", "span_text"]
