"""The studies' command line. Importing this also puts the helpers of the tests on the path."""

import argparse
import inspect
import sys
from collections.abc import Callable
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests/helpers"))


def run(main: Callable[..., None]) -> None:
    """Call `main` from the command line. Its parameters are paths, and its keywords counts."""
    parser = argparse.ArgumentParser(
        description=main.__globals__["__doc__"],
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    for name, parameter in inspect.signature(main).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY:
            usual = parameter.default
            parser.add_argument(f"--{name}", type=int, default=usual, help=f"by default {usual}")
        else:
            parser.add_argument(name, type=Path, metavar=name.upper())
    try:
        main(**vars(parser.parse_args()))
    except (ImportError, OSError, ValueError) as error:
        sys.exit(f"{parser.prog}: {error}")
    except KeyError as error:
        sys.exit(f"{parser.prog}: the data lack {error}")
