"""What a fit to measurements adds to a result: `groups` of the tree, notes and checks."""
