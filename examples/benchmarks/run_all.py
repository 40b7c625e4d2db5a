"""Run every benchmark. Each argument goes to the scripts that take it."""

import argparse
import subprocess
import sys
from pathlib import Path

#: Each script, and the options that it takes from here.
SCRIPTS = {
    "one_store": ["release"],
    "over_time": ["basin", "wind", "release"],
    "solving": ["case", "units", "release"],
    "own_solver": ["basin", "wind"],
    "indicator_paper": [],
    "loading": [],
    "year": [],
    "explain": [],
    "build_curves": [],
    "meshes": [],
    "fit_curves": [],
    "fit_growth": ["release"],
    "fit_paper": [],
    "formulas": ["release", "system"],
    "nonlinear": [],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", nargs=1, help="a pglib-uc file")
    parser.add_argument("--units", action="append", nargs=1, help="a CSV file of valve-point units")
    parser.add_argument("--system", action="append", nargs=2, metavar=("UNITS.csv", "DEMAND"))
    parser.add_argument("--basin", action="append", nargs="+", help="flowing-basin instances")
    parser.add_argument("--wind", action="append", nargs=1, help="hourly wind and prices, as CSV")
    parser.add_argument("--release", action="append", nargs=1, help="an earlier release's checkout")
    given = vars(parser.parse_args())
    for name, options in SCRIPTS.items():
        arguments = [
            word
            for option in options
            for values in given[option] or ()
            for word in (f"--{option}", *values)
        ]
        subprocess.run(
            [sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments], check=True
        )


if __name__ == "__main__":
    main()
