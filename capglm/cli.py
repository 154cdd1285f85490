"""The ``capglm`` command. Its heavy imports wait until the arguments are read."""

import argparse
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import capglm
from capglm.errors import DataError, suggestion

_EXAMPLES = {
    "compare": """\
  capglm compare harvest_mouse
  capglm compare counts.csv --occasions 14 --criterion aicc""",
    "fit": """\
  capglm fit harvest_mouse "freq ~ captures + darroch(captures)"
  capglm fit prinia "captures ~ length + fat" --family binomial
  capglm fit units.csv "captures ~ age" --family negbin --method profile""",
}
_TRUNCATED_ONLY = ("family", "min_captures", "one_inflation")
_FREQUENCY_ONLY = ("captures", "strata", "compat")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"capglm: error: {message}. See '{self.prog} --help'.\n")


def count(text: str) -> float:
    """Read a whole number, or inf. argparse shows this function's name in its errors."""
    return math.inf if text.lower() in ("inf", "continuous") else int(text)


def _parser() -> argparse.ArgumentParser:
    shared = _Parser(add_help=False)
    shared.add_argument("data", help="a CSV file, or the name of a shipped data set")
    add = shared.add_argument_group("the data").add_argument
    add("--occasions", type=count, metavar="T", help="number of occasions, or inf for continuous time")
    add("--captures", metavar="COLUMN", help="the number of captures (default: captures)")
    add("--freq", metavar="COLUMN", help="how many units a row stands for (default: freq, if there is one)")
    add("--max-captures", type=count, metavar="K", help="fit only the counts up to K")
    add("--subset", metavar="CONDITION", help="the rows to use, such as \"sex == 'f'\"")
    add("--missing", choices=["raise", "drop"], help="what to do with an incomplete row (default: raise)")
    add = shared.add_argument_group("the file, where capglm cannot tell").add_argument
    add("--encoding", help="such as utf-8 or cp1250")
    add(
        "--sep",
        type=lambda text: "\t" if text in ("tab", r"\t") else text,
        help="the separator, such as ';' or tab",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add = shared.add_argument_group("the interval").add_argument
    add("--method", choices=["log", "wald", "profile"], help="default: log")
    add("--alpha", type=float, default=0.05, help="one minus the confidence level (default: 0.05)")

    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = _Parser(
        prog="capglm",
        description="Estimate the size of a closed population from capture-recapture data.",
        epilog="examples:\n" + "\n".join(_EXAMPLES.values()),
        **layout,
    )
    parser.add_argument("--version", action="version", version=f"capglm {capglm.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> Any:
        epilog = f"examples:\n{_EXAMPLES[name]}"
        sub = commands.add_parser(
            name, parents=[shared], help=purpose, description=purpose, epilog=epilog, **layout
        )
        return sub.add_argument

    add = command("compare", "print the table of standard models")
    add(
        "--criterion",
        choices=["aic", "aicc", "bic"],
        default="aic",
        help="for delta and weight (default: aic)",
    )
    add = command("fit", "print the summary of one model")
    add("formula", nargs="?", help="default: every unit equally catchable (M0)")
    add("--formula", dest="named_formula", metavar="FORMULA", help="the same, as an option")
    add(
        "--model",
        choices=["frequency", "truncated"],
        help="default: truncated if the response is the captures",
    )
    add(
        "--strata",
        action="append",
        metavar="COLUMN",
        help="frequency: a column whose levels each have unseen units",
    )
    add("--compat", choices=["Rcapture"], help="frequency: reproduce that package's normal model")
    add("--family", help="truncated: poisson (default), geometric, negbin, poisson-lognormal, binomial, ...")
    add("--min-captures", type=count, metavar="K", help="truncated: fit only the counts from K")
    add("--one-inflation", metavar="FORMULA", help="truncated: such as '~ 1'")
    return parser


def _load(args: argparse.Namespace) -> Any:
    """Return the data, and fill in the options that the catalogue or the header settles."""
    from capglm.inputs.text import read_text

    catalog = capglm.datasets.catalog()
    if args.data in catalog.index and not Path(args.data).is_file():
        data, entry = capglm.datasets.load(args.data), catalog.loc[args.data]
        if "captures" not in data.columns:
            raise DataError(
                f"{args.data} holds {entry['design']}, but this command needs counts of captures."
            )
        args.known_occasions = entry["occasions"]
    elif not Path(args.data).exists():
        raise DataError(
            f"{args.data!r} is neither a file nor a shipped data set.{suggestion(args.data, catalog.index)} "
            f"The data sets are {', '.join(catalog.index)}."
        )
    else:
        data = read_text(args.data, encoding=args.encoding, sep=args.sep, decimal=args.decimal)
    # A header matches a name in any letter case, unless the name is there as typed.
    typed = " ".join(value for value in vars(args).values() if isinstance(value, str) and value != args.data)
    wanted = [
        *re.findall(r"(?<=`)[^`]+(?=`)|[\w.]+", typed),
        *(getattr(args, "strata", None) or []),
        "captures",
        "freq",
    ]
    spelling = {name.casefold(): name for name in reversed(wanted) if name not in data.columns}
    data = data.rename(columns=lambda name: name if name in wanted else spelling.get(name.casefold(), name))
    if args.captures is None and "captures" not in data.columns:  # the formula spells it as the header does
        args.captures = next((name for name in data.columns if name.casefold() == "captures"), None)
    return data


def _options(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    names = (*names, "occasions", "freq", "max_captures", "subset", "missing")
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _require_occasions(args: argparse.Namespace) -> None:
    if args.occasions is None:
        args.occasions = getattr(args, "known_occasions", None)
    if args.occasions is None:
        raise DataError("Give --occasions: the number of capture occasions, or inf for continuous time.")


def _compare(args: argparse.Namespace) -> str:
    data = _load(args)
    _require_occasions(args)
    fits = capglm.closed_models(data, **_options(args, "captures"))
    table = capglm.compare(fits, args.criterion, alpha=args.alpha, method=args.method)
    digits = dict.fromkeys(["estimate", "se", "lower", "upper"], 1) | {"weight": 3}
    shown = table.drop(columns=[name for name in ("aic", "aicc", "bic") if name != args.criterion])
    for name in shown.select_dtypes(float):
        shown[name] = [f"{value:.{digits.get(name, 2)}f}".replace("-0.00", "0.00") for value in shown[name]]
    when = "in continuous time" if args.occasions == math.inf else f"on {args.occasions} occasions"
    level = f"{100 * (1 - args.alpha):g}% {args.method or 'log'} intervals"
    heading = f"{fits['M0'].model.observed:,} units seen {when}; {level}"
    return "\n".join([heading, "", shown.rename_axis(None).to_string(), *fits["M0"].model.notes])


def _fit(args: argparse.Namespace) -> str:
    from capglm.formula.syntax import parse_formula, quoted
    from capglm.likelihoods.families import FAMILIES

    if args.formula and args.named_formula:
        raise ValueError("The formula is given twice. Leave out one.")
    data, formula = _load(args), args.formula or args.named_formula
    response = getattr(parse_formula(formula)[0], "text", None) if formula else None
    captures = args.captures or "captures"
    by_unit = response == captures or (response is not None and captures not in data.columns)
    by_unit |= any(getattr(args, name) is not None for name in _TRUNCATED_ONLY)
    model = args.model or ("truncated" if by_unit else "frequency")
    for name in _FREQUENCY_ONLY[1:] if model == "truncated" else _TRUNCATED_ONLY:
        if getattr(args, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} does not apply to a {model} model. Leave it out.")
    if args.freq is None and "freq" in data.columns and (model == "truncated" or response is None):
        args.freq = "freq"
    if model == "frequency" or getattr(FAMILIES.get(args.family), "link", None) == "logit":
        _require_occasions(args)
    if model == "frequency":
        formula = formula or ("freq ~ captures" if args.freq == "freq" else "~ captures")
        unfitted = capglm.frequency(formula, data, context={}, **_options(args, "captures", "strata"))
    else:
        if (
            args.family is None
            and args.occasions is None
            and getattr(args, "known_occasions", math.inf) < math.inf
        ):
            _report("warning", f"{args.data} has {args.known_occasions} occasions, so try --family binomial.")
        formula = formula or f"{quoted(captures)} ~ 1"
        unfitted = capglm.truncated(formula, data, context={}, **_options(args, *_TRUNCATED_ONLY))
    return str(unfitted.fit(compat=args.compat).summary(alpha=args.alpha, method=args.method))


def _report(kind: str, message: object) -> None:
    """Print one line, in which Python's keyword arguments are spelled as options."""
    text = " ".join(str(message).split())
    text = re.sub(
        r"\b(max_captures|min_captures|one_inflation|occasions|captures|freq|subset|missing|strata|family|alpha|sep|decimal|encoding)=(\S?)",
        lambda match: (
            f"--{match[1].replace('_', '-')}{' ' * (match[2] not in ('', '.', ',', ':'))}{match[2]}"
        ),
        text,
    )
    print(f"capglm: {kind}: {text}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    args, rest = parser.parse_known_args(argv)
    # argparse gives up on an optional positional argument once it has passed an option.
    if args.command == "fit" and args.formula is None and rest and "~" in rest[0]:
        args.formula = rest.pop(0)
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            output = (_compare if args.command == "compare" else _fit)(args)
    except ValueError as error:
        _report("error", error)
        return 1
    except KeyboardInterrupt:
        return 130
    for warning in caught:
        _report("warning", warning.message)
    try:
        encoding = sys.stdout.encoding or "utf-8"
        print(output.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # the reader, such as head, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
