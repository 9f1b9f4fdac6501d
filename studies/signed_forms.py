"""Print how well tails and densities with weights of both signs agree with themselves."""

import numpy as np
from _common import run
from signed_problems import FAMILIES, problems, split_error

import ellipsa as el


def main(*, size: int = 20_000) -> None:
    for name in FAMILIES:
        with el.options(invalid="nan"):
            errors = split_error(*problems(np.random.default_rng(0), name, size))
        lower, upper, density = np.isnan(errors).sum(axis=1)
        print(
            f"{name}: worst difference {np.nanmax(errors):.0e},",
            f"refused {lower + upper} tails and {density} densities",
        )


if __name__ == "__main__":
    run(main)
