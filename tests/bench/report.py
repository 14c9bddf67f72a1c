"""Paired rounds, and the table of results."""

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
        self.missed = []
        print("| Work | Result | Target | Medians |\n|---|---|---|---|", flush=True)

    def row(self, work, result, target="", met=True, details=""):
        if not met:
            self.missed.append(work)
        print(f"| {work} | {result} | {target}{'' if met else ' MISSED'} | {details} |", flush=True)

    def ratio(self, work, results, peers, unit, target=None):
        """Each round's figure of the first contestant over that of the round's fastest peer."""
        fastest = map(max, zip(*(results[peer] for peer in peers), strict=True))
        pairs = zip(next(iter(results.values())), fastest, strict=True)
        ratios = [ours / theirs for ours, theirs in pairs]
        medians = ", ".join(f"{name} {median(values):,.0f}" for name, values in results.items())
        against = peers[0] if len(peers) == 1 else "the faster peer"
        goal, met = (f"≥ {target}", median(ratios) >= target) if target else ("", True)
        self.row(
            f"{work}, against {against}", spread(ratios, unit="×"), goal, met, f"{medians} {unit}"
        )

    def ceiling(self, work, value, limit, unit="MiB", details=""):
        self.row(work, f"{value:,.1f} {unit}", f"≤ {limit}", value <= limit, details)
