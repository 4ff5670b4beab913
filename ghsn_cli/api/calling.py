"""What all the public functions share."""

import os
import re
from collections.abc import Callable
from functools import partial, wraps
from typing import ParamSpec, TypeVar

from ghsn_cli.diagnostics import listening, log, spelt
from ghsn_cli.errors import InputError

File = str | os.PathLike[str]
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def with_keywords(text: str) -> str:
    """⟨axes=y,x⟩ becomes axes="y,x"."""

    def keyword(key: str, value: str | None) -> str:
        if value is None or value.isupper():  # a placeholder, such as FILE
            return key
        is_literal = re.fullmatch(r"True|False|[\d.]+|'.*'", value)
        return f"{key}={value}" if is_literal else f'{key}="{value}"'.replace(" or ", '" or "')

    return spelt(text, keyword)


def public(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Its errors and diagnostics spell options as keywords, and the latter go to the logger."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        try:
            with listening(partial(log, spell=with_keywords)):
                return function(*arguments, **keywords)
        except InputError as error:
            if (message := with_keywords(str(error))) == str(error):
                raise
            raise InputError(message).with_traceback(error.__traceback__) from None

    return call
