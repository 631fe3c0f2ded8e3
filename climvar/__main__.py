"""`python -m climvar` is the command line."""

from climvar.cli import main

if __name__ == "__main__":
    main()
