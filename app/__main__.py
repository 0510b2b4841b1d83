"""`python -m beatquorum` is the `beatquorum` command."""

from beatquorum.cli import main

if __name__ == "__main__":
    main()
