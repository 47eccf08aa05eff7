"""Ranking and selection on posterior draws: APCS, OCBA and stay-or-leave, for both modes."""
