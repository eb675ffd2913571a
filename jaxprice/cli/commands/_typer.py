"""Commands that are built only when they are run, and help in sections."""

import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, cast

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 110}

Sections = Mapping[str, Sequence[tuple[str, str]]]
"""Terms and their explanations, under headings."""


class Lazy(NamedTuple):
    summary: str
    build: Callable[[], TyperCommand | TyperGroup]


class LazyGroup(TyperGroup):
    """Lists its commands by their summaries, and imports only the one that runs."""

    def __init__(self, members: Mapping[str, Lazy], *, kind: str, **settings: Any) -> None:
        listed = [TyperCommand(name, short_help=member.summary) for name, member in members.items()]
        super().__init__(
            commands=listed,
            rich_markup_mode=None,
            subcommand_metavar=f"{kind.upper()} ...",
            context_settings=SETTINGS,
            **settings,
        )
        self.members, self.kind = members, kind

    def resolve_command(self, ctx: Any, args: list[str]) -> tuple[str, Any, list[str]]:
        if args[0] not in self.members:
            ctx.fail(f"there is no {self.kind} {args[0]!r}; choose from {', '.join(self.members)}")
        return args[0], self.members[args[0]].build(), args[1:]

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, args or ["--help"])

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section(f"{self.kind.capitalize()}s"):
            formatter.write_dl([(name, member.summary) for name, member in self.members.items()])


class _Command(TyperCommand):
    sections: Callable[[], Sections]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        flags: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if isinstance(parameter, TyperArgument) else "Options"
            if record := parameter.get_help_record(ctx):
                flags.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        ordered = sorted(flags.items(), key=lambda item: (item[0] != "Arguments", item[0] != "Options"))
        for heading, rows in itertools.chain(ordered[:2], self.sections().items(), ordered[2:]):
            with formatter.section(heading):
                formatter.write_dl(rows, col_max=26)


def command(
    function: Callable[..., None], *, help: str | None = None, sections: Callable[[], Sections] = dict
) -> TyperCommand:
    """The command for a function with Typer's annotations. `sections` adds to its help."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(cls=_Command, help=help, context_settings=SETTINGS)(function)
    built = cast(_Command, typer.main.get_command(app))
    built.sections = sections
    return built


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def option(
    name: str, kind: Any, doc: str, *flags: str, default: Any = None, section: str | None = None, **settings: Any
) -> inspect.Parameter:
    """An option that is known only at run time, for `with_parameters`."""
    info = typer.Option(*flags or [flag(name)], help=doc, rich_help_panel=section, **settings)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info])


def with_parameters(function: Callable[..., None], parameters: Iterable[inspect.Parameter]) -> Callable[..., None]:
    """Make Typer see these parameters on a function that takes any keywords."""
    listed = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
    function.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in listed}
    return function
