"""The studies, on invented data in their publishers' layouts."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from catalog.conjunction import MESSAGE
from encounters import orbits
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from support import directions

from ellipsa.conjunction import read_cdm

STUDIES = Path(__file__).parents[2] / "studies"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Return the names that a study defines. The folder is empty."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(STUDIES)
    return lambda name, **how: runpy.run_path(str(STUDIES / f"{name}.py"), **how)


@pytest.fixture
def run(study, monkeypatch, capsys):
    def output(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        study(name, run_name="__main__")
        return capsys.readouterr().out

    return output


def made(path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return Path(path)


def numbers(pattern, text):
    found = np.array(re.findall(pattern, text), float)
    assert found.size, text
    return found


def test_signed_forms(run):
    assert numbers(r"difference (\S+),", run("signed_forms", "--size", "20")).max() < 1e-10


def test_repeated_readings(run):
    assert numbers(r": (\S+) of Kalman", run("repeated_readings", "--most", "1")).max() < 1


def test_scanners(run):
    least, _, right, _, most = numbers(r"error (\S+),", run("scanners", "--runs", "8"))
    assert right < min(least, most)


def test_margins(run):
    assert numbers(r"median (\S+),", run("margins")).min() > 0


def test_without_margins_a_moderate_set_costs_less_than_their_unit(run, no_margins):
    assert abs(numbers(r"moderate set.* worst (\S+)", run("margins"))) < 1


@pytest.mark.parametrize(
    "arguments",
    [
        ["conjunctions", "absent", "other"],
        ["city_levels", "absent"],
        ["walking_groups", "absent"],
        ["plaza", "absent", "out.csv"],
        ["laser", "absent.bag", "out.csv"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_missing_data_are_named(run, arguments):
    if needed := {"conjunctions": "openpyxl", "laser": "rosbags"}.get(arguments[0]):
        pytest.importorskip(needed)
    with pytest.raises(SystemExit, match="absent"):
        run(*arguments)


def test_conjunctions(study, run, rng):
    pytest.importorskip("openpyxl")
    names, p = study("conjunctions"), read_cdm(MESSAGE).probability()
    folder, alfano = names["NASA_MESSAGES"], names["ALFANO_MESSAGES"]
    for path in [folder / f"{name}.cdm" for name in "abc"] + [
        alfano / f"AlfanoTestCase{i:02}.cdm" for i in range(1, 13)
    ]:
        made(path).write_text(MESSAGE.read_text())
    results = pd.DataFrame({"Conjunction_ID": list("abc"), "PcSDMC": [p / 1.01, 1000 * p, p / 3]})
    results.to_excel(names["NASA_RESULTS"])
    results = pd.DataFrame({"Case": range(1, 13), "A09_PcMC1e8": p / (1 + np.arange(1, 13) / 100)})
    results.to_csv(made(names["ALFANO_RESULTS"]))

    table, (state1, cov1, state2, cov2) = {"R [km]": np.full(26, 0.01)}, orbits(rng, 26)
    for who, state, cov in ("p", state1, cov1), ("s", state2, cov2):
        for name, column in zip(["x", "y", "z", "vx", "vy", "vz"], state.T, strict=True):
            table[f"{who}_j2k_{name} [km]"] = column / 1e3
        for i, j in zip(*np.triu_indices(3), strict=True):
            table[f"{who}_c_{'rtn'[i]}{'rtn'[j]} [km^2]"] = cov[:, i, j] / 1e6
    pd.DataFrame(table).to_csv(made(names["ESA_TABLE"]))
    states, covs, radius = names["from_esa"](names["ESA_TABLE"])
    assert_allclose(states, [state1[::25], state2[::25]])
    assert_allclose(covs, [cov1[::25], cov2[::25]])
    assert_allclose(radius, 10)

    text = run("conjunctions", ".", ".")
    for part in "of 2: 2, too low: 1,", "ratios: 1e-3", "1 agree to 1.0%", "case 11: off by +11.0%":
        assert part in text
    assert numbers(r"within (\S+) of multiple", text) < 1e-9
    with_spin, without = numbers(r"changes by up to (\S+),", text)
    assert with_spin < 1e-9 < 1e-4 < without


def test_city_levels(study, run, rng):
    names, place, up = study("city_levels"), np.array([6378137.0, 0, 0]), 7
    sky = directions(rng, 12, 3)
    sky[:, 0] = abs(sky[:, 0])
    # Where the satellites were on the Earth's axes when they sent: further east.
    x, y, z = (place + 2e7 * sky).T
    sent = (x + 1j * y) * np.exp(1j * 7.2921151467e-5 * 2e7 / 299_792_458)
    system = np.repeat([1, 4], 6)
    ranges = 2e7 - up * sky[:, 0] + 100 * system
    rows = np.column_stack([ranges, np.full(12, 25), sent.real, sent.imag, z, range(12), system])
    lines = [f"pseudorange3 {t} {' '.join(map(str, row))} 45 40 " for t in (0, 1) for row in rows]
    readings, truths = (made(names["FILES"].format(name)) for name in ("Input", "GT"))
    readings.write_text("\n".join(["odom3 0 1 2", *lines]))
    truths.write_text("".join(f"point3 {t} {place[0]} 0 0{' 0' * 9}\n" for t in (0, 1)))

    geometry, _, sigma = names["read"](Path())
    assert_allclose(geometry[0, :, :3], -sky[:, [1, 2, 0]], atol=1e-9)
    assert_array_equal(sigma, 5)
    text = run("city_levels", ".")
    assert f"least {up}, median {up} m" in text
    assert not numbers(r"alerts (\d+), levels 2, exceeded (\d+)", text).any()

    readings.write_text("\n".join([*lines, "pseudorange3 2 5"]))
    with pytest.raises(SystemExit, match=r"line 25 of .* has 3 cells, not 11"):
        run("city_levels", ".")


def test_walking_groups(study, run):
    names = study("walking_groups")

    def walk(member, members, frame):
        """Abreast, on a circle of radius 2."""
        angle = 2 * np.pi * member / members
        return 2 * np.cos(angle) + frame / 50, 2 * np.sin(angle)

    lines = ["24 - the number of splines"]
    for i in range(24):
        lines.append("2 - Num of control points")
        lines += ["{} {} {} 0 - (2D point, m_id)".format(*walk(i, 24, t), t) for t in (0, 400)]
    (path := made("datasets/UCY/arxiepiskopi/annotation.vsp")).write_text("\n".join(lines))
    assert_allclose(names["large_group"](path)[1, 6], [40 / 50, 2])

    for scene, groups in names["SMALL_GROUPS"].items():
        rows = [
            [t, who, x, 0, y, 0, 0, 0]
            for group in groups
            for i, who in enumerate(group)
            for t in range(10 * (i == 0), 90, 10)  # the first comes late
            for x, y in [walk(i, len(group), t)]
        ]
        np.savetxt(path := made(f"datasets/UCY/{scene}/obsmat.txt"), rows)
        first = next(names["small_groups"](path, groups))
        assert first.shape == (8, len(groups[0]), 2)
        assert_allclose(first[0, 0], [2 + 10 / 50, 0])

    text = run("walking_groups", ".", "--peers", "0")
    assert "groups of 6, 4, 4, 4, 4, 5 members" in text
    # On a ring, four times the covariance is a ring that is larger by the root of 2.
    assert numbers(r"gaussian .* (\S+) from the spread", text)[0] < 0.3


def test_plaza(run):
    t = np.arange(21) / 10
    truth = np.column_stack([t, 3 * t, 0 * t, np.full(21, -np.pi)])
    odometry = np.column_stack([t[1:], np.full(20, 0.3), np.zeros(20)])
    ranges = [[0.3, 2, 5, 100], [0.9, 2, 0, 200]]
    savemat("run.mat", {"GT": truth, "DR": odometry, "TD": ranges, "TL": [[0, 1, 2], [5, 3, 4]]})
    run("plaza", "run.mat", "plaza.csv")
    table = pd.read_csv("plaza.csv")
    seen = [[3, 4, 93.44], [np.nan] * 3, [1, 2, 186.86]]
    assert_allclose(table[["beacon_x", "beacon_y", "range"]], seen)
    assert_allclose(table[["distance", "turn", "y", "heading"]], [[0.9, 0, 0, 0]] * 3)
    assert_allclose(table["x"], [0.9, 1.8, 2.7])


def test_laser(run):
    pytest.importorskip("rosbags")
    from rosbags.rosbag1 import Writer
    from rosbags.typesys import Stores, get_typestore

    store, kind = get_typestore(Stores.ROS1_NOETIC), "sensor_msgs/msg/LaserScan"
    stamp = store.types["builtin_interfaces/msg/Time"](0, 0)
    header = store.types["std_msgs/msg/Header"](0, stamp, "laser")
    with Writer("room.bag") as bag:
        topic = bag.add_connection("/scan", kind, typestore=store)
        for i in range(400):
            # Right, ahead and left. Only the 2 is a person in the room.
            ranges = {101: [2, 4.9, np.nan], 102: [0, 4, 3.5]}.get(i, [5, 5, 5])
            angles = -np.pi / 2, np.pi / 2, np.pi / 2
            scan = store.types[kind](header, *angles, 0, 0, 0.1, 9, *[np.float32(ranges)] * 2)
            bag.write(topic, i, store.serialize_ros1(scan, kind))
    run("laser", "room.bag", "points.csv")
    assert_array_equal(pd.read_csv("points.csv")[["scan", "x", "y"]], [[1, 0, -2]])
