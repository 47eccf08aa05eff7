"""The plots. Importing any of them loads matplotlib."""
