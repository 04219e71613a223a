"""What the command lines of the benchmark and the soak share."""

import argparse
import signal
import sys
from collections.abc import Callable
from pathlib import Path


def between(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least} to {most}")
        return int(text)

    return number


def new_parser(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=name, description=description, allow_abbrev=False)
    parser.add_argument("--build", type=Path, metavar="DIR",
                        help="use this build as it is, and install nothing")
    return parser


def parse(parser: argparse.ArgumentParser) -> argparse.Namespace:
    arguments = parser.parse_args()
    arguments.build = arguments.build.resolve()
    if not (arguments.build / "tests" / "libfault-pkcs11.so").exists():
        parser.error(f"{arguments.build} was not built with -DSTIRVAULT_TESTS=ON")
    return arguments


def unwind_on_signals() -> None:
    """The servers are in sessions of their own, so only unwinding the stack stops them."""
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def unwind(received: int, _frame: object) -> None:
        # A second Ctrl-C must not cut the clean-up short.
        for number in signals:
            signal.signal(number, lambda *_: None)
        sys.exit(128 + received)

    for number in signals:
        signal.signal(number, unwind)
