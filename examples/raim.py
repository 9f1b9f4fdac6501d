"""Receiver autonomous integrity monitoring, for a simulated day or for a log of pseudoranges.

    python raim.py [log.csv]

The log has a row for each satellite in each epoch, with the columns epoch, prn, sat_x, sat_y,
sat_z, pseudorange and sigma. Lengths are in metres, positions are Earth-fixed, and the pseudoranges
are corrected for everything but the receiver's clock. An empty cell drops that measurement.
"""

import argparse
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from _tables import read_table

import ellipsa as el

KEYS, POSITION = ["epoch", "prn"], ["sat_x", "sat_y", "sat_z"]
MEASURED = [*POSITION, "pseudorange", "sigma"]
# The true variances are taken to lie between a quarter of the reported ones and all of them.
DESIGN = {"false_alarm": 1e-5, "missed_detection": 1e-3, "min_variance": 0.25, "max_variance": 1}


def simulate():
    """Return a day of 24 satellites in six planes, seen each minute from 45 degrees north."""
    rng = np.random.default_rng(1)
    epoch, prn = np.mgrid[:1440, :24].reshape(2, -1)
    phase = 2 * np.pi * (epoch / 718 + prn // 6 / 4 + prn % 6 / 24)
    node, tilt = 2 * np.pi * (prn % 6 / 6 - epoch / 1436), np.radians(55)
    equatorial = (np.cos(phase) + 1j * np.cos(tilt) * np.sin(phase)) * np.exp(1j * node)
    satellites = 26_560e3 * np.c_[equatorial.real, equatorial.imag, np.sin(tilt) * np.sin(phase)]
    up = np.sqrt([0.5, 0, 0.5])
    sight = satellites - 6371e3 * up
    distance = np.linalg.norm(sight, axis=1)
    sine = sight @ up / distance
    sigma = 2 + 6 * (1 - sine) ** 2
    pseudorange = distance + 15_000 + sigma * rng.normal(size=len(prn)) * 0.8
    table = np.c_[epoch, prn + 1, satellites, pseudorange, sigma]
    return pd.DataFrame(table, columns=KEYS + MEASURED)[sine > np.sin(np.radians(10))]


def read(path):
    log = read_table(path, KEYS + MEASURED, labels=["prn"], gaps=MEASURED)
    if (numbers := pd.to_numeric(log["prn"], errors="coerce")).notna().all():
        log["prn"] = numbers  # so that 5 and 05 are one satellite
    if (twice := log.duplicated(KEYS)).any():
        raise ValueError(f"line {twice.idxmax()} repeats the epoch and the prn of an earlier one")
    if (bad := log["sigma"] <= 0).any():
        raise ValueError(f"sigma in line {bad.idxmax()} is not positive")
    if log.dropna().empty:
        raise ValueError("there is no complete measurement")
    return log


def linearize(satellites, pseudoranges, sigma):
    """Solve for position and clock by Gauss-Newton. Returns the geometry and the residuals."""
    state = np.zeros((len(satellites), 1, 4))
    for _ in range(8):
        sight = state[..., :3] - satellites
        distance = np.linalg.norm(sight, axis=-1, keepdims=True)
        geometry = np.concatenate([sight / distance, np.ones_like(distance)], axis=-1)
        residuals = pseudoranges - distance[..., 0] - state[..., 3]
        weighted = np.nan_to_num(np.dstack([geometry, residuals]) / sigma[..., None])
        state += (np.linalg.pinv(weighted[..., :4]) @ weighted[..., 4:]).swapaxes(1, 2)
    return geometry, residuals


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("log", nargs="?", help="a CSV file; without one, a day is simulated")
path = parser.parse_args().log
try:
    log = read(path) if path else simulate()
except (OSError, ValueError) as error:
    sys.exit(f"{path}: {error}")

# One row for each epoch and one column for each satellite, with NaN where it is not in view.
log.loc[log.isna().any(axis=1), MEASURED] = np.nan
table = log.pivot(index="epoch", columns="prn")
satellites = np.dstack([table[name] for name in POSITION])
pseudoranges, sigma = table["pseudorange"].to_numpy(), table["sigma"].to_numpy()

clean = el.integrity.parity_test(*linearize(satellites, pseudoranges, sigma), sigma, **DESIGN)
print(f"{len(clean)} epochs, {clean.available.sum()} can be tested, {clean.alert.sum()} alert")

# In each epoch, put twice its detectable fault on the satellite that is hardest to check.
hardest = np.arange(len(clean)), np.nanargmax(clean.detectable_fault, axis=1)
largest = clean.detectable_fault[hardest]
covered = np.isfinite(largest)
faults = np.zeros_like(pseudoranges)
faults[hardest] = np.where(covered, 2 * largest, 0)
equations = linearize(satellites, pseudoranges + faults, sigma)
faulty = el.integrity.parity_test(*equations, sigma, **DESIGN)
print(f"with twice the detectable fault, {faulty.alert[covered].sum()} of {covered.sum()} alert")

figure, (top, bottom) = plt.subplots(2, figsize=(8, 4.8), sharex=True, layout="constrained")
top.semilogy(table.index, faulty.statistic, "C3.", markersize=2, label="with a fault")
top.semilogy(table.index, clean.threshold, "k", drawstyle="steps-mid", label="threshold")
top.semilogy(table.index, clean.statistic, "C0.", markersize=2, label="as measured")
top.set(ylabel="statistic", ylim=(1e-2, None))
top.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), markerscale=4, frameon=False)
bottom.semilogy(table.index, largest, "C1", label="hardest satellite")
bottom.semilogy(table.index, np.nanmin(clean.detectable_fault, axis=1), "C2", label="easiest")
bottom.set(xlabel="epoch", ylabel="detectable fault (m)")
bottom.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
figure.savefig("raim.png", dpi=90)
