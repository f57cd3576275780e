"""One module a command, named as the command is, with a function `command`.

Every module is imported for `--help`, so heavy imports go inside the function. It returns the exit code, or
None for 0. Modules whose names begin with an underscore are not commands.
"""
