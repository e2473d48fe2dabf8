"""`python -m activerel`."""

from activerel.cli import main

if __name__ == "__main__":
    main()
