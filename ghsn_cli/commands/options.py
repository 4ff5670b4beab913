"""One record an option, from which come its flag, its config key and its line in the manual."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import click

from ghsn_cli.commands.headings import CommandWithHeadings, Heading
from ghsn_cli.errors import InputError
from ghsn_cli.model.parsing import parse_choice, parse_switch, parse_text
from ghsn_cli.system.streams import STREAM

Parser = Callable[[str, Any], Any]
Values = dict[str, Any]  # by key, checked; an option that was not given is absent


def one_of(choices: Iterable[str]) -> Parser:
    return lambda name, value: parse_choice(name, value, choices)


class Option(NamedTuple):
    key: str  # in a config; the flag has hyphens for its underscores
    metavar: str  # empty for a switch
    help: str
    parse: Parser = parse_text  # takes the name to blame and the value as typed
    role: Literal["input", "output"] | None = None  # for a file: whether it is read or written
    many: bool = False  # the value is a list
    positional: bool = False
    short: str | None = None
    opposite: str | None = None  # the flag and the key that turn a switch off
    rival: str | None = None  # a config's key that this flag overrides, besides its own
    choices: tuple[str, ...] = ()  # what a shell offers
    heading: Heading = Heading.GENERAL

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")


def switch(key: str, text: str, opposite: str | None = None) -> Option:
    return Option(key, "", text, parse_switch, opposite=opposite)


def under(heading: Heading, *options: Option) -> tuple[Option, ...]:
    return tuple(option._replace(heading=heading) for option in options)


CONFIG = Option("config", "FILE", "Read options from a YAML file. Flags override it.", role="input")


def command(
    options: Sequence[Option], headings: bool = False
) -> Callable[[Callable[[Values], None]], click.Command]:
    """Make a command of a function that takes the values. Its docstring is the help text."""

    def decorate(function: Callable[[Values], None]) -> click.Command:
        made = CommandWithHeadings(
            function.__name__,
            callback=lambda **typed: function(_collect(options, typed)),
            params=[_parameter(option) for option in options],
            help=function.__doc__,
            # A flag is spelt as freely as its config key.
            context_settings={"token_normalize_func": lambda flag: flag.lower().replace("_", "-")},
        )
        made.headings = {option.key: option.heading for option in options if headings}
        return made

    return decorate


def require(values: Values, key: str, what: str, example: str) -> Any:
    """The value of an option that has no default."""
    if key not in values:
        in_config = f", or '{key}' in {values['config']}" if "config" in values else ""
        raise InputError(f"no {what}. Give one, such as {example}{in_config}.")
    return values[key]


@contextmanager
def blamed(files: str) -> Iterator[None]:
    """Name the files in an InputError from code that sees only their arrays."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{files}: {error}") from error


def pick(values: Values, keys: Iterable[str]) -> Values:
    """Those of `keys` that were given."""
    return {key: values[key] for key in keys if key in values}


def input_files(options: Iterable[Option], values: Values) -> list[str]:
    """Every file that the command reads, none of which it may overwrite."""
    files = [
        file
        for option in options
        if option.role == "input" and option.key in values
        for file in (values[option.key] if option.many else [values[option.key]])
    ]
    if files.count(STREAM) > 1:
        raise InputError("standard input (-) can be read only once. Give the others as files.")
    return files


def _parameter(option: Option) -> click.Parameter:
    # Types are left to `parse`, so that a flag and its config key are refused in the same words.
    file_type = click.Path(readable=False, allow_dash=True) if option.role else None
    if option.positional:
        count = -1 if option.many else 1
        return click.Argument(
            [option.key], required=False, nargs=count, metavar=option.metavar, type=file_type
        )
    flag = f"{option.flag}/--{option.opposite}" if option.opposite else option.flag
    flags = [option.short, flag] if option.short else [flag]
    if not option.metavar:
        return click.Option(flags, is_flag=True, default=None, help=option.help)

    def complete(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
        return [choice for choice in option.choices if choice.startswith(start)]

    return click.Option(
        flags,
        multiple=option.many,
        metavar=option.metavar,
        type=file_type,
        help=option.help,
        shell_complete=complete if option.choices else None,
    )


def _collect(options: Sequence[Option], typed: Mapping[str, Any]) -> Values:
    values: Values = {}
    for option in options:
        given = typed[option.key]
        if given is None or given == ():
            continue
        name = option.key if option.positional else option.flag
        parsed = [option.parse(name, item) for item in (given if option.many else [given])]
        if option.role:
            parsed = [_file_name(option, text) for text in parsed]
        values[option.key] = parsed if option.many else parsed[0]
    if CONFIG in options and CONFIG.key in values:
        keys = [option for option in options if option is not CONFIG]
        config = _read_config(values[CONFIG.key], keys)
        overridden = {option.rival for option in options if option.key in values}
        return {key: value for key, value in config.items() if key not in overridden} | values
    return values


def _file_name(option: Option, text: str) -> str:
    """The file that was meant. A slip among the options ends up among the positional files."""
    if option.positional and text.lower().endswith((".yaml", ".yml")):
        raise InputError(f"{text} is a config, not data. Give it with --config.")
    if os.path.lexists(text):
        return text
    if option.positional and text.startswith(("\N{EN DASH}", "\N{EM DASH}")):
        raise InputError(f"'{text}' starts with a typeset dash. Start an option with two hyphens.")
    if option.positional and text.lower() in ("true", "false", "yes", "no", "on", "off"):
        raise InputError(
            f"'{text}' is not a file. A switch takes no value: give it or leave it out."
        )
    # A shell leaves the ~ in --output=~/x.h5 alone.
    return os.path.expanduser(text)  # noqa: PTH111


def _read_config(path: str, options: Sequence[Option]) -> Values:
    from ghsn_cli.formats.config.yaml_file import read_yaml

    by_key = {option.key: option for option in options}
    by_key |= {each.opposite.replace("-", "_"): each for each in options if each.opposite}
    values: Values = {}
    for key, entry in read_yaml(path).as_mapping(by_key).items():
        option = by_key[key]
        if option.key in values:
            entry.refuse(f"'{option.key}' and '{option.opposite}' are both given. Keep one.")
        if option.role:
            items = [item.as_path(key) for item in entry.as_list()]
            if not items or (len(items) > 1 and not option.many):
                entry.refuse(f"{key} lists {len(items)} files. Give one.")
            values[key] = items if option.many else items[0]
        elif key != option.key:
            values[option.key] = not entry.parsed(key, option.parse)
        else:
            values[key] = entry.parsed(key, option.parse)
    return values
