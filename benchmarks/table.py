"""Print a table for each job, with every instruction set. Arguments go to pytest."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from ellipsa import _native

JOBS = {
    "conjunction": "Collision probabilities",
    "gchi2": "Quadratic forms",
    "signed": "Quadratic forms",
    "sets": "Sets",
    "gates": "Validation gates",
    "integrity": "Integrity",
    "protection": "Integrity",
    "truncated": "Truncated Gaussians",
    "thick": "Thick ellipsoids and observers",
    "observers": "Thick ellipsoids and observers",
    "extended": "Extended objects",
    "scanners": "Extended objects",
}


def run(instruction_set, *selection):
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        command = [sys.executable, "-m", "pytest", "-q", "-W", "ignore", "--benchmark-quiet"]
        command += [f"--benchmark-json={report}", str(Path(__file__).parent), *selection]
        environment = {**os.environ, "ELLIPSA_SIMD": instruction_set}
        subprocess.run(command + sys.argv[1:], env=environment, stdout=sys.stderr, check=True)
        return json.loads(report.read_text())


def figure(value):
    return f"{float(f'{value:.3g}'):,g}" if value < 1e6 else f"{float(f'{value:.3g}'):,.0f}"


def cell(result, unit, sign="x"):
    time, error = result
    return figure(time / unit) + sign + ("" if error is None else f" ({error:.2g})")


def line(problem, row, slower):
    ours, two = row.pop(("ellipsa", 1)), row.pop(("ellipsa", 2), None)
    cells = [problem, cell(ours, 1, ""), f"{two[0] / ours[0]:.2f}x" if two else ""]
    cells += [cell((row[name, 1][0], None), ours[0]) for name in slower]
    rivals = sorted((who for who, _ in row if who not in slower), key=lambda who: row[who, 1][0])
    return [*cells, "; ".join(f"{who} {cell(row[who, 1], ours[0])}" for who in rivals)]


def main():
    best, *slower = reversed(_native.available())
    reports = {best: run(best)} | {name: run(name, "-m", "ours") for name in slower}
    jobs = {job: defaultdict(dict) for job in JOBS.values()}
    for name, report in reports.items():
        for entry in report["benchmarks"]:
            info, file = entry["extra_info"], Path(entry["fullname"].partition("::")[0]).stem
            row = jobs[JOBS[file.removeprefix("test_")]][info["problem"]]
            time = entry["stats"]["min"] / info["items"] * 1e9
            row[info["who"] if name == best else name, info["workers"]] = time, info.get("error")

    print(f"{reports[best]['machine_info']['cpu'].get('brand_raw', 'unknown CPU')}, {best}")
    columns = ["problem", "ns an item", "two threads", *slower, "rivals, fastest first"]
    for job, rows in jobs.items():
        lines = [line(*item, slower) for item in rows.items() if ("ellipsa", 1) in item[1]]
        if lines:
            print(f"\n### {job}\n\n|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
        for cells in lines:
            print("|", " | ".join(cells), "|")
    print("\nA ratio is a time over ellipsa's on one thread. The error stands in parentheses.")


if __name__ == "__main__":
    main()
