"""Fuzz one target with atheris: python -m fuzz TARGET FOLDER [libFuzzer options]."""

import logging
import random
import re
import sys
import traceback
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["ems", "sim", "pymodbus"]):
    from fuzz import files, wires

TARGETS = files.TARGETS | wires.TARGETS
EDGES = [
    *("", " ", "\n", ",", ";", "\t", '"', "-", ".", ":", "0", "-1", "1e-320", "1e308", "1e999", "NaN", "inf", "65535"),
    *(
        "9" * 30,
        "9" * 400,
        "9" * 4400,
        "null",
        "true",
        "[]",
        "{}",
        "[[1]]",
        "*a",
        "&a ",
        "${A}",
        "é",
        "\u0663",
        "\u00b2",
    ),
    *('"\\ud800"', '"\\0"', "\0", "~x", "0001-01-01T00:00+14:00", "9999-12-31T23:59:59", "1970", "2024-10-27", "24:00"),
]


def mutate(data: bytes, max_size: int, seed: int) -> bytes:
    """Changed bytes seldom get past a parser's first check, so most changes replace whole words."""
    chance = random.Random(seed)
    parts = re.findall(rb"[\w.]+|.", data, re.DOTALL)
    words = [index for index, part in enumerate(parts) if part[:1].isalnum()]
    if not words or b"\0\0" in data or chance.random() < 0.3:
        return atheris.Mutate(data, max_size)
    parts[chance.choice(words)] = chance.choice([chance.choice(EDGES).encode(), parts[chance.choice(words)]])
    return b"".join(parts)[:max_size]


def main() -> None:
    if len(sys.argv) < 3 or sys.argv[1] not in TARGETS:
        sys.exit(f"{__doc__}\nThe targets are {', '.join(TARGETS)}.")
    name, out = sys.argv[1], Path(sys.argv[2])
    read, seeds = TARGETS[name]
    (corpus := out / name).mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(seeds()):
        (corpus / f"seed-{index}").write_bytes(seed)
    (scratch := out / f"{name}-scratch").mkdir(exist_ok=True)
    seen = set()
    logging.disable()

    def attempt(data: bytes) -> None:
        """Goes on after a finding, and keeps one input for each place that fails."""
        try:
            read(data, scratch)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            finding = f"{name}-{type(error).__name__}-{Path(frame.filename).stem}-{frame.lineno}"
            if finding not in seen:
                seen.add(finding)
                (out / f"{finding}.input").write_bytes(data)
                (out / f"{finding}.txt").write_text(traceback.format_exc(), errors="backslashreplace")
                print("Found", finding, flush=True)

    options = ["-max_total_time=60", "-timeout=20", "-max_len=16384", f"-artifact_prefix={out}/{name}-", *sys.argv[3:]]
    atheris.Setup([sys.argv[0], *options, str(corpus)], attempt, custom_mutator=mutate)
    atheris.Fuzz()


main()
