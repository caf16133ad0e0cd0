"""The rules that let a user open the bridges on Linux."""

from pathlib import Path


def udev_rules() -> str:
    package = Path(__file__).parent
    in_wheel, in_checkout = package / "70-flashprog.rules", package.parent / "udev" / "70-flashprog.rules"
    return (in_wheel if in_wheel.exists() else in_checkout).read_text("utf-8")
