"""Run every benchmark. Any arguments, such as --case FILE, go to solving.py."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    for name in [
        "solving",
        "indicator_paper",
        "loading",
        "build_curves",
        "meshes",
        "fit_curves",
        "fit_paper",
    ]:
        arguments = sys.argv[1:] if name == "solving" else []
        subprocess.run(
            [sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments], check=True
        )
