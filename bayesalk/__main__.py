"""Run the command line as ``python -m bayesalk``."""

from bayesalk.cli import main

if __name__ == "__main__":
    main()
