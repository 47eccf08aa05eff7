"""Tables of numbers in text files, as people and programs write them."""
