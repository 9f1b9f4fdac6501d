"""Integrity monitoring with exclusion and protection levels, for a simulated day or for a log.

    python raim.py [log.csv]

The log has a row for each satellite in each epoch, with the columns epoch, prn, sat_x, sat_y,
sat_z, pseudorange and sigma. Each constellation gets its own clock: it is named by the letters that
start the prn, as in G05 and E11, or by a column system. Lengths are in metres, positions are
Earth-fixed, and the pseudoranges are corrected for everything but the receiver's clocks. An empty
cell drops that measurement.

The levels assume independent Gaussian errors. Among buildings they are not to be trusted.
"""

import argparse
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ellipsa as el

POSITION = ["sat_x", "sat_y", "sat_z"]
MEASURED = [*POSITION, "pseudorange", "sigma"]
EARTH, ECCENTRICITY2 = 6371e3, 0.00669438
# The true variances are taken to lie between a quarter of the reported ones and all of them.
TEST = {"false_alarm": 1e-5, "min_variance": 0.25, "max_variance": 1}
PROMISE = {"risk": 1e-7, "prior": 1e-5, "exclude": 1}  # the prior is that of each satellite


def orbits(minute, count, planes, radius, period, tilt):
    slot = np.arange(count)
    phase = 2 * np.pi * (minute / period + slot // planes * planes / count + slot % planes / count)
    node = 2 * np.pi * (slot % planes / planes - minute / 1436)
    equatorial = (np.cos(phase) + 1j * np.cos(tilt) * np.sin(phase)) * np.exp(1j * node)
    return radius * np.dstack([equatorial.real, equatorial.imag, np.sin(tilt) * np.sin(phase)])


def simulate():
    """Return a day of two constellations, seen each minute from latitude 45, and that place."""
    rng, minute = np.random.default_rng(1), np.arange(1440)[:, None]
    satellites = np.hstack(
        [orbits(minute, 24, 6, 26_560e3, 718, 0.96), orbits(minute, 24, 3, 29_600e3, 845, 0.98)]
    )
    up = np.sqrt([0.5, 0, 0.5])
    distance = np.linalg.norm(satellites - EARTH * up, axis=-1)
    sine = (satellites - EARTH * up) @ up / distance
    sigma = 2 + 6 * (1 - sine) ** 2
    pseudorange = rng.normal(distance + np.repeat([15_000, 15_120], 24), 0.8 * sigma)
    # For two hours the highest satellite of that time drifts off by half a metre a minute.
    pseudorange[600:720, sine[660].argmax()] += 0.5 * np.arange(120)
    log = pd.DataFrame(np.dstack([satellites, pseudorange, sigma]).reshape(-1, 5), columns=MEASURED)
    log["epoch"] = np.repeat(minute, 48)
    log["prn"] = [f"{system}{slot:02}" for system in "GE" for slot in range(1, 25)] * 1440
    return log[sine.ravel() > np.sin(np.radians(10))], EARTH * up


def read(path):
    from _tables import read_table

    columns, labels = ["epoch", "system", "prn", *MEASURED], ["system", "prn"]
    log = read_table(path, columns, labels=labels, optional=["system"], gaps=MEASURED)
    if (bad := log["sigma"] <= 0).any():
        raise ValueError(f"sigma in line {bad.idxmax()} is not positive")
    if log.dropna().empty:
        raise ValueError("there is no complete measurement")
    return log


def arrange(log):
    """Return a row for each epoch and a column for each satellite, with NaN if out of view."""
    letters, rest = log["prn"].str.upper().str.extract(r"(?s)([A-Z]*)\s*(.*)").T.to_numpy()
    system = log["system"].str.upper() if "system" in log else letters
    number = pd.Series(rest, log.index).str.replace(r"^0*(\d+)(\.0*)?$", r"\1", regex=True)
    log = log.assign(system=system, prn=number.str.zfill(2))  # so that G5 and G05 are one
    if (twice := log.duplicated(["epoch", "system", "prn"])).any():
        raise ValueError(f"line {twice.idxmax()} repeats the epoch and the satellite of another")
    log.loc[log.isna().any(axis=1), MEASURED] = np.nan
    return log.pivot(index="epoch", columns=["system", "prn"], values=MEASURED).sort_index(axis=1)


def linearize(satellites, pseudoranges, clocks, position):
    """Return the geometry, for the position and each clock, and the residuals."""
    sight = position[:, None] - satellites
    distance = np.linalg.norm(sight, axis=-1)
    clocks = np.broadcast_to(clocks, (len(sight), *clocks.shape))
    return np.dstack([sight / distance[..., None], clocks]), pseudoranges - distance


def locate(satellites, pseudoranges, clocks, sigma):
    """Return a position about which to linearize, by Gauss-Newton without the worst satellite.

    One absurd pseudorange would lead a fit of all of them out into space, where nothing alerts.
    """
    overhead = np.nansum(satellites, axis=1) + 1
    position = EARTH * overhead / np.linalg.norm(overhead, axis=1, keepdims=True)
    risks = {"false_alarm": 0.5, "missed_detection": 0.5}
    for _ in range(8):
        equations = linearize(satellites, pseudoranges.clip(-1e12, 1e12), clocks, position)
        # With the deviations scaled so that each epoch just alerts, its worst range is excluded.
        fit = el.integrity.parity_test(*equations, sigma, **risks)
        scale = np.sqrt(0.5 * fit.statistic / fit.threshold).clip(1e-9)[:, None]
        fit = el.integrity.parity_test(*equations, scale * sigma, exclude=1, **risks)
        position = position + np.nan_to_num(fit.estimate[:, :3])
        position /= np.linalg.norm(position, axis=1, keepdims=True).clip(2 * EARTH) / (2 * EARTH)
    return position


def local_axes(position, unknowns):
    """Return the rows for east, north and up."""
    x, y, z = position.T
    longitude, latitude = np.arctan2(y, x), np.arctan2(z, (1 - ECCENTRICITY2) * np.hypot(x, y))
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), 0 * x])
    up = np.column_stack(
        [np.cos(latitude) * east[:, 1], -np.cos(latitude) * east[:, 0], np.sin(latitude)]
    )
    return np.stack([east, np.cross(up, east), up], axis=1) @ np.eye(3, unknowns)


def monitor(table):
    """Print what the tests find. Returns the plain test, both levels and the local axes."""
    satellites = np.dstack([table[name] for name in POSITION])
    pseudoranges, sigma = table["pseudorange"].to_numpy(), table["sigma"].to_numpy()
    names = table["sigma"].columns
    clocks = pd.get_dummies(names.get_level_values("system")).to_numpy(float)
    position = locate(satellites, pseudoranges, clocks, sigma)
    geometry, residuals = linearize(satellites, pseudoranges, clocks, position)

    plain = el.integrity.parity_test(geometry, residuals, sigma, missed_detection=1e-3, **TEST)
    print(f"{len(plain)} epochs, {plain.available.sum()} can be tested, {plain.alert.sum()} alert")

    # In each epoch, put twice its detectable fault on the satellite that is hardest to check.
    checked = np.nan_to_num(plain.detectable_fault, posinf=0)
    faults = 2 * checked * (np.arange(len(names)) == checked.argmax(axis=1)[:, None])
    faulty = el.integrity.parity_test(
        geometry, residuals + faults, sigma, missed_detection=1e-3, **TEST
    )
    covered = faults.any(axis=1)
    print(
        f"with twice the detectable fault, {faulty.alert[covered].sum()} of {covered.sum()} alert"
    )

    axes = local_axes(position, geometry.shape[-1])
    found = {
        name: el.integrity.protect(geometry, residuals, sigma, rows, **TEST, **PROMISE)
        for name, rows in [("horizontal", axes[:, :2]), ("vertical", axes[:, 2:])]
    }
    if (times := found["vertical"].excluded.sum(axis=0)).any():
        print(
            f"in the data as given, exclusion ends {times.sum()} alerts, most often without",
            "".join(names[times.argmax()]),
        )
    for name, result in found.items():
        finite = result.level[np.isfinite(result.level)]
        median = f", with a median of {np.median(finite):.1f} m" if finite.size else ""
        print(f"{name} level in {finite.size} epochs{median}")
    return plain, found, position, axes[..., :3]


def draw(epochs, plain, found, errors):
    layout = [["test", *errors], ["levels", *errors]]
    figure, panels = plt.subplot_mosaic(
        layout,
        figsize=(7 + 3.3 * len(errors), 4.6),
        width_ratios=[2, *[1] * len(errors)],
        layout="constrained",
    )
    above = {"ncols": 3, "loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
    test, levels, mended = panels["test"], panels["levels"], found["vertical"].excluded.any(axis=1)
    test.plot(epochs, plain.threshold, "k", drawstyle="steps-mid", linewidth=0.8, label="threshold")
    test.plot(epochs, plain.statistic.clip(max=1e30), "C0.", markersize=2, label="all in view")
    test.plot(
        epochs[mended],
        found["vertical"].statistic[mended],
        "C2.",
        markersize=2,
        label="after exclusion",
    )
    test.set(ylabel="statistic", yscale="symlog", ylim=(0, None))
    test.legend(markerscale=4, **above)
    levels.sharex(test)
    for name, result in found.items():
        levels.plot(epochs, result.level, linewidth=0.8, label=name)
    levels.set(xlabel="epoch", ylabel="protection level (m)", ylim=(0, None))
    levels.legend(**above)
    for name, error in errors.items():
        el.plot.stanford(error, found[name].level, ax=panels[name])
        panels[name].set(xlabel=f"{name} error (m)", ylabel="protection level (m)")
        panels[name].legend(**above | {"ncols": 1})
    figure.savefig("raim.png", dpi=80)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("log", nargs="?", help="a CSV file; without one, a day is simulated")
    path, errors = parser.parse_args().log, {}
    try:
        log, truth = (read(path), None) if path else simulate()
        table = arrange(log)
        plain, found, position, axes = monitor(table)
    except (OSError, ValueError) as error:
        sys.exit(f"{path}: {error}")
    if truth is not None:
        local = np.einsum("eij,ej->ei", axes, position + found["vertical"].estimate[:, :3] - truth)
        errors = {"horizontal": np.hypot(local[:, 0], local[:, 1]), "vertical": local[:, 2]}
        beyond = sum(np.sum(abs(errors[name]) > found[name].level) for name in errors)
        print(f"errors beyond their level: {beyond}")
    draw(table.index, plain, found, errors)


if __name__ == "__main__":
    main()
