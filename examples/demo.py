"""Finds the best of 210 buffer layouts through a real server, with two worker processes."""

import tempfile
from pathlib import Path

import buffer_network
from local_server import local_server

import simselect


def main():
    with tempfile.TemporaryDirectory() as folder, local_server(Path(folder, "demo.db")) as address:
        print(f"A server is listening at {address}.")
        study = simselect.create_study(
            "buffers", buffer_network.designs(), budget=6000, storage=address
        )
        print("Two workers are simulating 210 ways to share 12 waiting places among 10 nodes.\n")
        result = study.optimize(
            lambda run: buffer_network.simulate(run.params["buffers"], run.seed), workers=2
        )
    print(result)


if __name__ == "__main__":
    main()
