"""The riskiest of many satellite encounters.

Without arguments it simulates a million pairs of states and covariances. Given conjunction data
messages, or folders of them, it reads those.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ellipsa as el
from ellipsa import plot
from ellipsa.conjunction import Encounter, read_cdm

COUNT = 1_000_000
#: Above this nonlinearity the straight-line model is not to be trusted.
MOST_NONLINEARITY = 0.1


def scaled_to(length, vectors):
    return vectors * (length / np.linalg.norm(vectors, axis=-1, keepdims=True))


def simulate(rng):
    """Return pairs of circular low orbits that cross, with RTN covariances, in metres."""
    position = scaled_to(7.1e6, rng.normal(size=(COUNT, 3)))
    arguments = []
    for offset, typical in (0, [15, 200, 20]), (rng.normal(0, 1000, (COUNT, 3)), [60, 900, 70]):
        velocity = scaled_to(7490, np.cross(position, rng.normal(size=(COUNT, 3))))
        deviations = rng.lognormal(np.log(typical), 0.6, (COUNT, 3))
        arguments += [
            np.hstack([position + offset, velocity]),
            deviations[:, None] ** 2 * np.eye(3),
        ]
    return *arguments, rng.uniform(2, 20, COUNT)


def from_simulation():
    arguments = simulate(np.random.default_rng(0))
    start = time.perf_counter()
    encounters = Encounter(*arguments, cov_frame="rtn")
    log_probability = encounters.probability(log=True)
    seconds = time.perf_counter() - start
    el.show_config()
    print(f"\n{COUNT:,} encounters in {seconds:.2f} s, from their states and covariances")
    return encounters, log_probability, np.arange(COUNT)


def files_in(paths):
    for path in paths:
        if path.is_dir():
            yield from sorted(found for found in path.rglob("[!.]*") if found.is_file())
        else:
            yield path


def from_messages(paths, radius, repair):
    """Read what can be read, and say what is wrong with the rest."""
    files = np.array(list(dict.fromkeys(files_in(paths))), dtype=object)
    with warnings.catch_warnings(record=True) as warned, el.options(invalid="nan"):
        warnings.simplefilter("always")
        encounters = read_cdm(files, radius, repair=repair)
        log_probability = encounters.probability(log=True)
    for warning in warned:
        print(f"warning: {warning.message}", file=sys.stderr)
    usable = ~np.isnan(log_probability)
    for file in files[~usable]:
        try:
            read_cdm(file, radius, repair=repair).probability()
        except (ValueError, el.ConvergenceError) as error:
            print(f"skipped: {error}", file=sys.stderr)
    if not usable.any():
        sys.exit("There is no message that can be used.")
    print(f"{usable.sum():,} of {len(files):,} files read")
    return encounters[usable], log_probability[usable], [file.name for file in files[usable]]


def as_text(log):
    """Return a probability, also one that is too small for a float."""
    return f"{np.exp(log):.2e}" if log > -700 or log == -np.inf else f"1e{log / np.log(10):.0f}"


def report(encounters, log_probability, names, riskiest):
    with el.options(invalid="nan"):
        highest = encounters[riskiest].max_probability(log=True).probability
    print("\n   miss (m)  probability      highest  nonlinearity    encounter")
    for i, most in zip(riskiest, highest, strict=True):
        item = encounters[i]
        mark = "!" if item.nonlinearity > MOST_NONLINEARITY else " "
        print(
            f"{np.hypot(*item.miss):11.1f} {as_text(log_probability[i]):>12} {as_text(most):>12} "
            f"{item.nonlinearity:13.2g} {mark}  {names[i]}{' (repaired)' if item.repaired else ''}"
        )
    above, doubtful = log_probability > np.log(1e-4), encounters.nonlinearity > MOST_NONLINEARITY
    print("\n'highest' is the probability if the covariances are off by the worst factor.")
    print(f"Above 1e-4: {above.sum():,}. The least is {as_text(log_probability.min())}.")
    print(
        f"In {doubtful.sum():,} the orbits curve too much to trust the number, however small "
        f"(nonlinearity above {MOST_NONLINEARITY}, marked ! if listed).\n"
        f"Of those, {np.sum(doubtful & ~above):,} are below 1e-4."
    )


def draw(worst, log_probability):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.3), layout="constrained")
    depth = np.sort(-log_probability) / np.log(10)
    ranks = np.unique(np.geomspace(1, len(depth), 400).round().astype(int))
    left.plot(depth[ranks - 1], ranks, ".-", markersize=3)
    left.set_xscale("symlog")
    left.axvline(308, color="gray", linestyle=":", label="where a float64 underflows")
    left.xaxis.set_major_formatter(lambda x, _: f"$10^{{{-x:.0f}}}$" if x else "1")
    left.set(
        xlim=(0, None),
        ylim=(0.7, 1.5 * len(depth)),
        xlabel="probability of a collision",
        ylabel="encounters that are riskier",
        title="All encounters",
    )
    left.set_yscale("log")

    plot.encounter(worst, ax=right)
    right.set(
        xlabel="along the miss (m)",
        ylabel="across the miss (m)",
        title=f"The riskiest: probability {as_text(log_probability.max())}",
    )
    right.set_aspect("equal", "datalim")
    figure.legend(loc="outside lower center", ncols=3)
    figure.savefig("conjunctions.png", dpi=90)
    print("Saved conjunctions.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, metavar="PATH", help="a message or a folder")
    parser.add_argument("--radius", type=float, help="the combined hard-body radius, in metres")
    parser.add_argument("--repair", action="store_true", help="mend indefinite covariances")
    parser.add_argument("--top", type=int, default=10, help="how many to print (default 10)")
    args = parser.parse_args()
    if args.top < 1 or not 0 <= (args.radius or 0) < 1e150:
        parser.error("--top must be positive, and --radius finite and not negative")
    if not args.paths and (args.radius is not None or args.repair):
        parser.error("--radius and --repair need a PATH")
    try:
        found = from_messages(args.paths, args.radius, args.repair) if args.paths else None
    except OSError as error:
        sys.exit(str(error))
    encounters, log_probability, names = found or from_simulation()
    riskiest = np.argsort(-log_probability, kind="stable")[: args.top]
    report(encounters, log_probability, names, riskiest)
    draw(encounters[riskiest[0]], log_probability)


if __name__ == "__main__":
    main()
