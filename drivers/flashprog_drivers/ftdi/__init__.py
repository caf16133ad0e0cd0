"""FTDI's high-speed chips, and boards built on them."""

from flashprog_drivers.ftdi.boards import Ft232h, Ft2232h, Ft4232h, Icebreaker, Tigard

__all__ = ["Ft232h", "Ft2232h", "Ft4232h", "Icebreaker", "Tigard"]
