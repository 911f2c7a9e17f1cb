"""``python -m swingsim`` is the command line."""

from swingsim._cli.main import main

if __name__ == "__main__":
    main()
