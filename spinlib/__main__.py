"""``python -m spinlib`` is the ``spinlib`` command."""

import spinlib

if __name__ == "__main__":
    try:
        raise SystemExit(spinlib.load("main", "The spinlib command")())
    except spinlib.MissingPart as error:
        raise SystemExit(str(error)) from None
