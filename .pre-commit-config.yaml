# The checks of `make lint`, with the pinned programs that it installs in .venv.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types_or: [python, markdown]
      - id: mypy
        name: mypy
        entry: .venv/bin/python -m dev.staged mypy
        language: system
        files: \.py$|^pyproject\.toml$
        pass_filenames: false
      - id: lint-imports
        name: import rules
        entry: .venv/bin/python -m dev.staged lint-imports --no-logo
        language: system
        files: \.py$|^pyproject\.toml$
        pass_filenames: false
      - id: no-links
        name: no symbolic links
        entry: A symbolic link does not survive a zip, or a usual clone on Windows.
        language: fail
        types: [symlink]
