"""`python -m lmkit` is the `lmkit` command."""

from lmkit.cli import main

if __name__ == "__main__":
    main()
