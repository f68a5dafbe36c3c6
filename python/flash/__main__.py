"""`python -m flash`."""

from flash._cli import main

main()
