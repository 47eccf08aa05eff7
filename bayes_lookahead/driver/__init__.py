"""`minimize` and `least_squares`: loops that call the objective between ask and tell."""
