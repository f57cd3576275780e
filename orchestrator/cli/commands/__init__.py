"""One module for each command, named after it and listed in `app`. Each has a function `command`.

Every module is imported for `--help`, so heavy imports go inside the function. It returns the exit code, or
None for 0.
"""
