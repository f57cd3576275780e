"""`python -m cyclewalk` is the `cyclewalk` command."""

from orchestrator.cli.app import main

if __name__ == "__main__":
    main()
