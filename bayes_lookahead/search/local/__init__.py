"""Local searches, and the methods that they are made of."""
