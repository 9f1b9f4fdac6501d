"""Print the figures of real conjunctions: the model's errors, the arithmetic's, and the input's.

CARA is a checkout of nasa/CARA_Analysis_Tools, and OREKIT one of CS-SI/Orekit.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from _common import run
from encounters import exact_log_probability
from numpy.typing import NDArray
from support import transposed

from ellipsa.conjunction import Encounter
from ellipsa.conjunction._message import parse

NASA_MESSAGES = Path("DataFiles/PcTestCaseCDMs")
NASA_RESULTS = NASA_MESSAGES / "CARA_PcMethod_Test_Conjunctions.xlsx"
ALFANO_MESSAGES = Path("DataFiles/SampleCDMs")
ALFANO_RESULTS = Path(
    "DistributedMatlab/ProbabilityOfCollision/Pc3D_Hall_Utils/Output_AlfanoTestCases_Pc3D",
    "A09TestCases_01_12_Distributed.csv",
)
#: Case 10 has the states of case 9, and case 12 no relative velocity.
ALFANO_CASES = [1, 2, 3, 4, 5, 6, 7, 8, 9, 11]
ESA_TABLE, ESA_STRIDE = Path("src/test/resources/collision-resources/data.csv"), 25
SPIN, MOST_NONLINEARITY = 7.292115e-5, 0.1

Array = NDArray[np.float64]


class Cases(NamedTuple):
    """Inertial states and RTN covariances in metres. Their first axis is for the two objects."""

    states: Array
    covs: Array
    radius: Array

    def encounter(self, cov_frame: str = "rtn", **options: float) -> Encounter:
        (first, second), (own, other) = self.states, self.covs
        return Encounter(first, own, second, other, self.radius, cov_frame=cov_frame, **options)

    def log_p(self) -> Array:
        return self.encounter().probability(log=True)


def message(path: Path) -> tuple[Array, Array, float]:
    try:
        states, covs, spin, radius = parse(path.read_bytes(), True)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if spin:
        raise ValueError(f"{path} is Earth-fixed, which none of the published messages is")
    return states, covs, radius


def from_messages(paths: Iterable[Path]) -> Cases:
    states, covs, radius = zip(*map(message, paths), strict=True)
    return Cases(np.swapaxes(states, 0, 1), np.swapaxes(covs, 0, 1), np.array(radius))


def from_esa(path: Path) -> Cases:
    table = pd.read_csv(path).rename(columns=lambda name: name.split()[0])[::ESA_STRIDE]
    state = ["x", "y", "z", "vx", "vy", "vz"]
    cov = ["rr", "rt", "rn", "rt", "tt", "tn", "rn", "tn", "nn"]
    states = np.array([table[[f"{who}_j2k_{name}" for name in state]] for who in "ps"])
    covs = np.array([table[[f"{who}_c_{name}" for name in cov]] for who in "ps"])
    return Cases(1e3 * states, 1e6 * covs.reshape(2, -1, 3, 3), 1e3 * table["R"].to_numpy())


def span(values: Array, spec: str = ".2g") -> str:
    return f"{values.min():{spec}} to {values.max():{spec}}" if values.size else "none"


def against_nasa(cases: Cases, monte_carlo: Array) -> None:
    decades = (cases.log_p() - np.log(monte_carlo)) / np.log(10)
    nonlinearity = cases.encounter().nonlinearity
    off, agree = abs(decades) > np.log10(2), abs(10**decades - 1) < 0.03
    fast = np.linalg.norm(np.diff(cases.states[..., 3:], axis=0)[0], axis=-1) > 1000
    print(f"NASA's {len(decades)} messages, against Monte Carlo")
    print(
        f"  off by more than a factor of 2: {off.sum()}, too low: {np.sum(off & (decades < 0))},",
        f"faster than 1 km/s: {np.sum(off & fast)}",
    )
    print("  lowest ratios:", *(f"1e{value:.0f}" for value in np.sort(decades)[:3]))
    print(
        f"  {agree.sum()} agree to {abs(10 ** decades[agree] - 1).max(initial=0):.1%},",
        f"with a nonlinearity of {span(nonlinearity[agree])}",
    )
    print(f"  the other {np.sum(~agree)} have {span(nonlinearity[~agree])}")


def against_alfano(cases: Cases, monte_carlo: Array) -> None:
    errors = np.exp(cases.log_p()) / monte_carlo - 1
    print("Alfano's cases, against his Monte Carlo")
    for row in zip(ALFANO_CASES, errors, cases.encounter().nonlinearity, strict=True):
        mark = ", flagged" * bool(row[2] > MOST_NONLINEARITY)
        print("  case {}: off by {:+.1%}, nonlinearity {:.2g}".format(*row) + mark)


def against_multiple_precision(cases: Cases) -> None:
    items = zip(cases.states[0], cases.covs[0], cases.states[1], cases.covs[1], strict=True)
    exact = [exact_log_probability(*x, r, 0) for x, r in zip(items, cases.radius, strict=True)]
    print(f"  the logarithm is within {abs(cases.log_p() - exact).max():.0e} of multiple precision")


def without_spin(cases: Cases) -> None:
    """Give the states in an Earth-fixed frame, at the moment when it is the inertial one."""
    r, v = np.split(cases.states, 2, axis=-1)
    fixed = cases._replace(states=np.concatenate([r, v - np.cross([0, 0, SPIN], r)], axis=-1))
    for spin in SPIN, 0:
        change = abs(fixed.encounter(spin=spin).probability(log=True) - cases.log_p())
        print(
            f"  Earth-fixed, spin={spin}: the logarithm changes by up to {change.max():.1g},",
            f"the probability by {np.expm1(np.median(change)):.1%} at the median,",
            f"and {np.sum(change > np.log(2))} by more than a factor of 2",
        )


def with_four_digits(cases: Cases) -> None:
    r, v = np.split(cases.states, 2, axis=-1)
    rtn = np.stack([r, np.cross(np.cross(r, v), r), np.cross(r, v)], axis=-2)
    rtn /= np.linalg.norm(rtn, axis=-1, keepdims=True)
    for frame, covs in ("rtn", cases.covs), ("state", transposed(rtn) @ cases.covs @ rtn):
        printed = np.char.mod("%.3e", (covs + transposed(covs)) / 2).astype(float)
        found = cases._replace(covs=printed).encounter(frame, repair=True)
        change = found.probability(log=True) - cases.log_p()
        print(
            f"  four digits, cov_frame={frame!r}: {found.repaired.sum()} indefinite",
            f"(repaired over true: {span(np.exp(change[found.repaired]))}),",
            f"{np.sum(abs(change[~found.repaired]) > np.log(2))} more off by over a factor of 2",
        )


def main(cara: Path, orekit: Path) -> None:
    results = pd.read_excel(cara / NASA_RESULTS)
    nasa = from_messages(cara / NASA_MESSAGES / f"{x}.cdm" for x in results["Conjunction_ID"])
    against_nasa(nasa, results["PcSDMC"].to_numpy())

    results = pd.read_csv(cara / ALFANO_RESULTS, index_col="Case").loc[ALFANO_CASES]
    alfano = from_messages(
        cara / ALFANO_MESSAGES / f"AlfanoTestCase{i:02}.cdm" for i in results.index
    )
    against_alfano(alfano, results["A09_PcMC1e8"].to_numpy())

    esa = from_esa(orekit / ESA_TABLE)
    print(f"ESA's {len(esa.radius)} have a nonlinearity of {span(esa.encounter().nonlinearity)}")

    states, covs, radii = zip(nasa, alfano, esa, strict=True)
    every = Cases(np.hstack(states), np.hstack(covs), np.hstack(radii))
    print(f"All {len(every.radius)}")
    against_multiple_precision(every)
    without_spin(every)
    with_four_digits(every)


if __name__ == "__main__":
    run(main)
