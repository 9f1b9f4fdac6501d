"""Run clang-tidy once on each C++ source of a build, on all cores: tidy.py BUILD [NAME ...]."""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ONLY_IN_GCC = ("--param", "-fno-tree", "-mmove-max", "-mstore-max")


def check(entry):
    """Return whether one entry of the compilation database is clean."""
    words = shlex.split(entry["command"])
    flags = [word for word in words[1 : words.index("-o")] if not word.startswith(ONLY_IN_GCC)]
    command = ["clang-tidy", "--quiet", entry["file"], "--", *flags]
    result = subprocess.run(command, capture_output=True, text=True)
    print(result.stdout + (result.stderr if result.returncode else ""), end="")
    return result.returncode == 0


if __name__ == "__main__":
    entries = json.loads(Path(sys.argv[1], "compile_commands.json").read_text())
    names = sys.argv[2:] or [""]
    chosen = {e["file"]: e for e in entries if any(name in e["file"] for name in names)}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sys.exit(not all(list(pool.map(check, chosen.values()))))
