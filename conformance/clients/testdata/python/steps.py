"""What the Python clients share."""

import sys


def step(name):
    """Waits while the test evicts every row."""
    print("==", name, flush=True)
    sys.stdin.readline()
