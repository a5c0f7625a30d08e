"""The `lattice` command: arguments in, messages out.

- `_commands`: each command with its flags.
- `_terminal`: notes, progress bars, errors and the exit status.
- `_diagnosis`: `lattice info`, and its `--check`.
- `_report`: `lattice info --report`, which compares the back ends on the runs of `_trial_runs`.
  `_anonymous` keeps the user's name out of it.
- `_reproduce`: `lattice reproduce`.

Only the first two are imported with this package, and they need no NumPy, so that help is quick.
"""

from lattice.cli._commands import app, main

__all__ = ["app", "main"]
