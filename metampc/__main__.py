"""`python -m metampc` is the `metampc` command."""

from metampc.cli import main

if __name__ == "__main__":
    main()
