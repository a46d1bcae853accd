"""``python -m spinlib`` is the ``spinlib`` command."""

from spinlib.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
