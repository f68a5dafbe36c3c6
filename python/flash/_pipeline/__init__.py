"""The run: its folder, its units of work, and where they execute."""
