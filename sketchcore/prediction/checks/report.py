"""`Report`: the findings about the rows of one request, as warnings or as a refusal."""

from collections.abc import Iterable
from dataclasses import replace

from sketchcore.errors import InputError
from sketchcore.features.lookalikes import advice
from sketchcore.io.names import Finder, count, quote
from sketchcore.named_rows import Indices
from sketchcore.prediction.checks.learned import (
    MOST_EXAMPLES,
    MOST_FINDINGS,
    Fault,
    Finding,
)

_NOT_KNOWN = "so the prediction does without it"
_SENTENCES = {
    Fault.WORDS: "has words ({words}) in {rows}, but the model learned {learned}, "
    f"{_NOT_KNOWN}. Write the cells as in the learned rows.",
    Fault.NUMBERS: "has numbers ({numbers}) in {rows}, but the model learned {learned}, "
    f"{_NOT_KNOWN}. Write the cells as in the learned rows.",
    Fault.DATES: "has dates in {rows}, but the model learned plain numbers, so it takes a date for "
    "its days since 1970. Write the cells as in the learned rows.",
    Fault.UNKNOWN_COLUMN: "in {rows} is unknown to the model, "
    f"{_NOT_KNOWN}. {{nearest}}Correct its name, or leave it out.",
    Fault.GAP: f"is missing in {{rows}}, but no learned row lacked it, {_NOT_KNOWN}. "
    "Send it, or go by the interval.",
    Fault.UNKNOWN_LEVEL: "has levels that the model has not learned ({words}) in {rows}, and they "
    "add nothing to the prediction. Check their spelling, or learn rows that have them.",
    Fault.FAR: "has values far outside the learned ones ({numbers}) in {rows}. The model learned "
    "{learned}, so the prediction extrapolates, and its interval may not hold. Check the unit.",
}
_MORE = "Further columns are unlike the learned ones too."


class Report:
    """The findings of one or more fits, each about some of a request's rows."""

    def __init__(self) -> None:
        self._findings: dict[tuple[Fault, str], Finding] = {}

    def add(self, findings: Iterable[Finding], rows: Indices | range) -> None:
        """Add the findings about these rows of the request."""
        for finding in findings:
            finding = replace(finding, first_row=int(rows[finding.first_row]))
            if earlier := self._findings.get(key := (finding.fault, finding.column)):
                first = min(earlier, finding, key=lambda f: f.first_row)
                finding = replace(first, n_rows=earlier.n_rows + finding.n_rows)
            self._findings[key] = finding

    def warnings(self) -> list[str]:
        """Return a sentence for each column and fault, the gravest first."""
        findings = self._sorted()
        sentences = list(map(_sentence, findings[:MOST_FINDINGS]))
        return sentences + [_MORE] * (len(findings) > MOST_FINDINGS)

    def refuse_misread(self) -> None:
        """Raise `InputError` if a row was likely not read as it was meant."""
        if misread := [finding for finding in self._sorted() if finding.fault.is_misread]:
            causes = " ".join(map(_sentence, misread[:MOST_EXAMPLES]))
            more = f" {_MORE}" if misread[MOST_EXAMPLES:] else ""
            raise misread_error(causes + more)

    def _sorted(self) -> list[Finding]:
        return [self._findings[key] for key in sorted(self._findings)]


def misread_error(cause: str) -> InputError:
    """Return the error with which `strict` refuses rows."""
    return InputError(f"{cause} With strict=true, such rows are refused.", code="unusual_rows")


def _sentence(finding: Finding) -> str:
    examples, first = finding.examples[:MOST_EXAMPLES], f"row {finding.first_row + 1}"
    nearest = Finder(finding.similar).nearest(finding.column) if finding.similar else ""
    text = _SENTENCES[finding.fault].format(
        rows=first if finding.n_rows == 1 else f"{count(finding.n_rows, 'row')} from {first} on",
        words=", ".join(map(quote, examples)) or "an empty list",
        numbers=", ".join(examples),
        learned=finding.learned,
        nearest=nearest,
    )
    hint = advice(examples[0]) if examples and finding.fault is Fault.WORDS else ""
    return f"Column {quote(finding.column)} {text} {hint}".rstrip()
