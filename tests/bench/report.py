"""Paired rounds, and the tables of results."""

import traceback
from contextlib import contextmanager
from statistics import median


def alternate(rounds, **contestants):
    """Run each contestant once a round, starting with another each time. One round warms up."""
    names = list(contestants)
    results = {name: [] for name in names}
    for number in range(rounds + 1):
        for name in names[number % len(names) :] + names[: number % len(names)]:
            results[name].append(contestants[name]())
    return {name: values[1:] for name, values in results.items()}


def spread(values, digits=2, unit=""):
    low, middle, high = (f"{pick(values):,.{digits}f}" for pick in (min, median, max))
    return f"{middle}{unit} ({low} to {high})"


class Report:
    def __init__(self):
        self.missed, self.failed = [], []
        self._title = None

    def table(self, title):
        if title != self._title:
            self._title = title
            print(f"\n## {title}\n\n| Work | Result | Target | Medians |\n|---|---|---|---|")

    @contextmanager
    def attempt(self, work):
        """A load that fails gets a row that says so, and the run goes on."""
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            self.failed.append(work)
            cause = " ".join(f"{type(error).__name__}: {error}".replace("|", "/").split())
            self.row(work, "NOT MEASURED", details=cause[:200])

    def row(self, work, result, target="", met=True, details=""):
        if not met:
            self.missed.append(work)
        print(f"| {work} | {result} | {target}{'' if met else ' MISSED'} | {details} |", flush=True)

    def ratio(self, work, results, peers, unit, target=None, of="gateway"):
        """Each round's figure of one contestant over that of the round's fastest peer."""
        fastest = map(max, zip(*(results[peer] for peer in peers), strict=True))
        ratios = [ours / theirs for ours, theirs in zip(results[of], fastest, strict=True)]
        medians = "; ".join(f"{name} {median(results[name]):,.0f}" for name in (of, *peers))
        against = peers[0] if len(peers) == 1 else "the faster peer"
        goal, met = (f"≥ {target}", median(ratios) >= target) if target else ("", True)
        self.row(
            f"{work}, against {against}", spread(ratios, unit="×"), goal, met, f"{medians} {unit}"
        )

    def ceiling(self, work, value, limit, unit="MiB", details=""):
        self.row(work, f"{value:,.1f} {unit}", f"≤ {limit}", value <= limit, details)
