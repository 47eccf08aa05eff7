"""The method as published, which `refine=False` runs."""
