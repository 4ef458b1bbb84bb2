"""Build exported C, and run the test that comes with it."""

import subprocess

from flight_software import FLAGS


def own_vectors_pass(folder):
    (header,) = folder.glob("*.h")
    for precision in ([], [f"-D{header.stem.upper()}_FLOAT", "-Wdouble-promotion"]):
        subprocess.run([*FLAGS, "-O1", *precision, *folder.glob("*.c"), "-o", folder / "test", "-lm"], check=True)
        done = subprocess.run([folder / "test"], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout
