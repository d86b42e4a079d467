"""The values printed in Tables 1–4, and how recomputed ones are held against them."""

import csv
from dataclasses import dataclass
from importlib.resources import files

from sshd import Convergence
from sshd._base.tables import HTML, error_text, rate_text

from ..notebook._report import markdown_table
from ._cases import Case

Key = tuple[str, int, str, str]  # case, exponent of τ, variable, and "error" or "rate"


def published() -> dict[Key, str]:
    """Every error and rate, as the text that the paper prints."""
    lines = files(__package__).joinpath("published.csv").read_text(encoding="utf-8").splitlines()
    return {
        (row["case"], int(row["tau_exponent"]), row["variable"], quantity): row[quantity]
        for row in csv.DictReader(lines)
        for quantity in ("error", "rate")
        if row[quantity]
    }


@dataclass(frozen=True)
class Comparison:
    """One table as printed and as recomputed. Values agree only if their texts are the same."""

    case: Case
    printed: dict[Key, str]
    recomputed: dict[Key, str]

    @property
    def differences(self) -> list[Key]:
        """Where the two differ, or where only one of them has a value."""
        keys = self.printed | self.recomputed
        return [key for key in keys if self.printed.get(key) != self.recomputed.get(key)]

    def total(self, quantity: str | None = None) -> int:
        """How many values are printed: all, or those of one quantity, "error" or "rate"."""
        return sum(quantity in (None, key[3]) for key in self.printed)

    def matched(self, quantity: str | None = None) -> int:
        """How many of those were reproduced digit for digit."""
        return sum(
            quantity in (None, key[3]) and self.recomputed.get(key) == text
            for key, text in self.printed.items()
        )

    def require_agreement(self) -> None:
        """Raise AssertionError, listing every difference, if there is one."""
        lines = [
            f"the {key[3]} of {key[2]} at tau = 2^-{key[1]} is printed as "
            f"{self.printed.get(key, 'nothing')} but recomputed as "
            f"{self.recomputed.get(key, 'nothing')}"
            for key in self.differences
        ]
        if lines:
            raise AssertionError(f"Table {self.case.table} is not reproduced:\n" + "\n".join(lines))


def compare(case: Case, study: Convergence) -> Comparison:
    """Hold a study made with the case's steps against the table that the paper prints for it."""
    if list(study.taus) != list(case.taus):
        raise ValueError(f"study must use the steps of case ({case.name}), {case.taus}.")
    recomputed = {
        (case.name, exponent, variable, quantity): text
        for exponent, errors, rates in zip(
            case.tau_exponents, study.errors, study.rates, strict=True
        )
        for variable, error, rate in zip(study.variables, errors, rates, strict=True)
        for quantity, text in (("error", error_text(error)), ("rate", rate_text(rate)))
        if text
    }
    printed = {key: text for key, text in published().items() if key[0] == case.name}
    return Comparison(case, printed, recomputed)


def side_by_side(comparison: Comparison) -> str:
    """A Markdown table of each published value beside the recomputed one."""
    case, wrong = comparison.case, set(comparison.differences)
    rows = []
    for i, variable in enumerate(dict.fromkeys(key[2] for key in comparison.printed)):
        for exponent in case.tau_exponents:
            keys = [(case.name, exponent, variable, quantity) for quantity in ("error", "rate")]
            row = [HTML.variable(i), HTML.step(0.5**exponent), "✗" if wrong & set(keys) else "✓"]
            for key in keys:
                row += [_marked("printed", key, comparison.printed)]
                row += [_marked("recomputed", key, comparison.recomputed)]
            rows.append(row)
    values = [f"{what}<br>{whose}" for what in ("error", "CR") for whose in ("paper", "here")]
    return markdown_table(["of", "τ", "same", *values], rows)


def _marked(source: str, key: Key, values: dict[Key, str]) -> str:
    """A value with attributes that say which it is, so that a program can check the page."""
    if key not in values:
        return ""
    case, exponent, variable, quantity = key
    return (
        f'<span data-source="{source}" data-case="{case}" data-tau-exponent="{exponent}" '
        f'data-variable="{variable}" data-quantity="{quantity}">{values[key]}</span>'
    )
