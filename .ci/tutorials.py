"""Execute the tutorials, each in an empty folder. With --store, keep their fresh outputs."""

from __future__ import annotations

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).resolve().parent.parent
CELL_SECONDS = 240  # A cell may have kernels to compile.
PASSING = re.compile(r"(\s|rpc-plugin: compiling .*)+")  # What a bar and the compiler leave.


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook with new outputs. An error in a cell, or a cell that hangs, raises."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(
            notebook,
            kernel_name="python3",
            timeout=CELL_SECONDS,
            record_timing=False,
            coalesce_streams=True,
            # Sockets in the private folder, where the default is unencrypted TCP.
            config=Config(KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"}),
        ).execute(cwd=folder)
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [o for o in cell.outputs if not PASSING.fullmatch(o.get("text", ""))]
    return notebook


def local_paths(notebook: nbformat.NotebookNode) -> list[str]:
    """The folders of this machine that the notebook mentions."""
    text = nbformat.writes(notebook)
    folders = ROOT, Path.home(), sys.prefix, tempfile.gettempdir()
    # The figures are in base64, where a short path can turn up by chance.
    lines = [line for line in text.splitlines() if '"image/png"' not in line]
    return [str(folder) for folder in folders if any(f"{folder}/" in line for line in lines)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of tutorials/")
    parser.add_argument("--store", action="store_true", help="write the outputs to the notebooks")
    options = parser.parse_args()
    # The kernel is then this interpreter's, even if the user has one of the same name.
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    paths = options.notebooks or sorted((ROOT / "tutorials").glob("*.ipynb"))
    if not paths:
        sys.exit("found no tutorials")
    for path in paths:
        started = time.monotonic()
        notebook = execute(path)
        print(f"{path.name}: {time.monotonic() - started:.0f} s", flush=True)
        if options.store:
            if found := local_paths(notebook):
                sys.exit(f"{path.name} is not stored, since it mentions {', '.join(found)}")
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
