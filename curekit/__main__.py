"""`python -m curekit`."""

from curekit._cli.main import main

if __name__ == "__main__":
    main()
