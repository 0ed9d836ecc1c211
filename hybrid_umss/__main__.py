"""`python -m hybrid_umss`."""

from hybrid_umss.cli import main

main(prog_name="hybrid-umss")
