"""The half of the designs on which the search may be designed."""
