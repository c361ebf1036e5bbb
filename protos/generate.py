"""Writes the Python messages from the contract; with --check, fails if they are out of date.

Run it through `make protos`, which uses the oldest generator that is supported: generated code
refuses any protobuf runtime that is older than its generator.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

PROTOS = Path(__file__).parent


def main() -> int:
    stale = []
    with tempfile.TemporaryDirectory() as scratch:
        outputs = [f"--python_out={scratch}", f"--pyi_out={scratch}"]
        protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs]
        subprocess.run([*protoc, "simselect/v1/simselect.proto"], cwd=PROTOS, check=True)
        for generated in Path(scratch, "simselect", "v1").iterdir():
            # The module names itself, and pickling looks it up by that name.
            text = generated.read_text().replace(
                "'simselect.v1.simselect_pb2'", "'simselect_protos.simselect_pb2'"
            )
            target = PROTOS / "simselect_protos" / generated.name
            if "--check" not in sys.argv:
                target.write_text(text)
            elif not target.exists() or target.read_text() != text:
                stale.append(target.name)
    if stale:
        print(f"Out of date: {', '.join(stale)}. Run `make protos`.", file=sys.stderr)
    return len(stale)


if __name__ == "__main__":
    sys.exit(main())
