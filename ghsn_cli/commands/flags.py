"""Spell the options that a message mentions as flags."""

from ghsn_cli.diagnostics import spelt

OPPOSITES = {"real": "complex"}


def with_flags(text: str) -> str:
    """⟨axes=y,x⟩ becomes --axes y,x."""

    def flag(key: str, value: str | None) -> str:
        name = OPPOSITES.get(key, f"no_{key}") if value == "False" else key
        return "--" + name.replace("_", "-") + f" {value}" * (value not in (None, "True", "False"))

    return spelt(text, flag)
