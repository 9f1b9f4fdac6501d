"""Run the benchmarks on each instruction set and print one table. Arguments go to pytest."""

import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from ellipsa import _native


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


def main():
    *slower, best = _native.available()
    reports = {best: run(best)} | {name: run(name, "-m", "ours") for name in reversed(slower)}
    rows = defaultdict(dict)
    for name, report in reports.items():
        for entry in report["benchmarks"]:
            info = entry["extra_info"]
            who = info["who"] if name == best else name
            time = entry["stats"]["min"] / info["items"] * 1e9
            rows[info["problem"]][who, info["workers"]] = time, info.get("error")

    print(f"{reports[best]['machine_info']['cpu'].get('brand_raw', 'unknown CPU')}, {best}\n")
    columns = ["problem", "ns an item", "two threads", *reversed(slower), "NumPy", "peers"]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for problem, row in rows.items():
        if ("ellipsa", 1) not in row:
            continue

        def cell(who, unit=row["ellipsa", 1][0], sign="x", row=row):
            time, error = row.get((who, 1), (None, None))
            if time is None:
                return ""
            return figure(time / unit) + sign + ("" if error is None else f" ({error:.2g})")

        threads = row.get(("ellipsa", 2))
        peers = [who for who, _ in row if who not in (*slower, "ellipsa", "NumPy")]
        cells = [problem, cell("ellipsa", 1, "")]
        cells.append(f"{row['ellipsa', 1][0] / threads[0]:.2f}x faster" if threads else "")
        cells += [cell(name).partition(" ")[0] for name in reversed(slower)]
        cells += [cell("NumPy"), "; ".join(f"{who} {cell(who)}" for who in peers)]
        print("|", " | ".join(cells), "|")
    print("\nA ratio is a time over ellipsa's on one thread. The error stands in parentheses.")


if __name__ == "__main__":
    main()
