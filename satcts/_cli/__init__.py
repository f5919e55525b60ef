"""The command line. Nothing but the parser loads until a command is to run."""

from collections.abc import Sequence

from satcts._cli.parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    try:
        from satcts._cli.dispatch import dispatch
    except KeyboardInterrupt:
        return 130
    return dispatch(args)
