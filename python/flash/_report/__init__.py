"""The report of a run: what its figures show, and the page that holds them."""
