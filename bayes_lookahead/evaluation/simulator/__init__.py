"""What an external program needs: its deck, its folder, its process, and a reader of its output."""
