"""On the device that JAX finds: every pricer against the CPU, and then the main jobs beside a tuned peer.

It needs JAX, NumPy, SciPy and optax, and Numba for the peers. It exits with 1 if a pricer disagrees.
"""

from collections.abc import Iterator

from benchmarks._agreement import Errors, against_the_cpu, catalogue
from benchmarks._harness import Figure

# Of values, and of Greeks.
_TOLERANCES = {"float64": Errors(1e-9, 1e-7), "float32": Errors(1e-3, 1e-2)}


def _checks(names: list[str], failed: list[str]) -> Iterator[Figure]:
    outcomes = against_the_cpu(names)
    for dtype in dict.fromkeys(dtype for _, dtype in outcomes):
        own = {name: outcomes[name, dtype] for name in names}
        errors = {name: outcome for name, outcome in own.items() if isinstance(outcome, Errors)}
        failed += [f"{name} in {dtype} ({own[name]!r:.200})" for name in names if name not in errors]

        for kind, tolerance in _TOLERANCES[dtype]._asdict().items():
            sizes = {name: getattr(error, kind) for name, error in errors.items()}
            beyond = [name for name, size in sizes.items() if size > tolerance]
            failed += [f"the {kind} of {name} in {dtype}" for name in beyond]
            for name in beyond or sorted(sizes, key=sizes.get)[-1:]:
                yield Figure(f"{kind} in {dtype}, worst of {len(sizes)}: {name}", sizes[name], "", at_most=tolerance)


def _jobs() -> Iterator[Figure]:
    try:
        from benchmarks import _jobs
    except ModuleNotFoundError as error:
        raise SystemExit(f"The main jobs and their peers need {error.name}.") from None
    yield from _jobs.run()


def run(*parts: str) -> Iterator[Figure]:
    """`parts` choose among `jobs` and the starts of pricers' names, such as `life.` or `guaranty.premium`."""
    names = [name for name in catalogue() if name.startswith(parts or "")]
    if unknown := [part for part in parts if part != "jobs" and not any(name.startswith(part) for name in names)]:
        raise SystemExit(f"No pricer's name starts with {unknown[0]!r}.")

    failed: list[str] = []
    yield from _checks(names, failed)
    if not parts or "jobs" in parts:
        yield from _jobs()
    if failed:
        raise SystemExit(f"These disagree with the CPU: {'; '.join(failed)}")
