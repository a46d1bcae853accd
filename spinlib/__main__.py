"""``python -m spinlib`` is the ``spinlib`` command."""

import spinlib

if __name__ == "__main__":
    try:
        spinlib.require("tools", "The spinlib command")
    except spinlib.MissingPart as error:
        raise SystemExit(str(error)) from None

    from spinlib.tools.cli import main

    raise SystemExit(main())
