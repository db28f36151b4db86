"""Prints the tables of estimation.md. Each seed takes about ten seconds."""

import collections
import sys
from pathlib import Path

import numpy as np

from kmpc_core import InputError, RunFault
from kmpc_core.settings.converter import Converter

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from conditions import bridge_mixture
from measured_cases import SIMULATED, as_file, converter, errors, foreign, survey

MAIN = ("inductance", "capacitance", "resistance")
FIRST_SEED = 100


def cases(seed):
    for kind, make in SIMULATED.items():
        try:
            yield kind, (data := make(converter(seed)))
            if kind != "energy run":
                yield f"{kind}, as a file", as_file(data)
        except (InputError, RunFault) as error:
            print(f"Seed {seed} has no {kind}: {error}", file=sys.stderr)
    try:
        yield "survey, any topology and divider", survey(bridge_mixture(seed))
    except (InputError, RunFault) as error:
        print(f"Seed {seed} has no survey of another bridge: {error}", file=sys.stderr)
    yield "another simulator under PI loops", foreign(seed)
    yield "the same with a pulsing load", foreign(seed, pulsing=True)


def summary(rows, total):
    """How often the value is given, its median error and its median stated uncertainty."""
    if not rows:
        return "never"
    error, deviation, true = np.abs(rows).T
    return f"{len(rows) / total:.0%}: {np.median(error / true):.1%}, ±{np.median(deviation / true):.1%}"


def main(seeds):
    totals, by_kind, by_key = (
        collections.Counter(),
        collections.defaultdict(list),
        collections.defaultdict(list),
    )
    for seed in range(FIRST_SEED, FIRST_SEED + seeds):
        for kind, data in cases(seed):
            totals[kind] += 1
            for key, row in errors(data).items():
                by_kind[kind, key].append(row)
                by_key[key].append(abs(row[0]) / row[1])
                if by_key[key][-1] > 3:
                    print(f"Seed {seed}, {kind}: {key} is {row[0] / row[1]:+.1f} σ off", file=sys.stderr)
    print("| Data | L | C | r |\n|---|---|---|---|")
    for kind, total in totals.items():
        print("|", " | ".join([kind, *(summary(by_kind[kind, key], total) for key in MAIN)]), "|")
    print("\n| Value | Estimates | Within 1 σ | 2 σ | 3 σ | Worst (σ) |\n|---|---|---|---|---|---|")
    for key, scores in by_key.items():
        shares = " | ".join(f"{np.mean(np.array(scores) <= limit):.1%}" for limit in (1, 2, 3))
        print(f"| {Converter.info(key).label} | {len(scores)} | {shares} | {max(scores):.1f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
