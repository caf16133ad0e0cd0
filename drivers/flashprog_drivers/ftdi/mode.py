"""Puts a port into MPSSE mode, through pyftdi.

pyftdi speaks to pyusb, which cannot queue transfers, and Windows and macOS allow one handle on a device.
So pyftdi gets a pyusb backend that passes its requests to the link that we have already claimed.
"""

from types import SimpleNamespace

from pyftdi.ftdi import Ftdi
from usb.backend import IBackend
from usb.core import Device

from flashprog_drivers.usb.link import Link

#: Every burst ends by asking for its answer at once, so this timer only paces the empty packets.
_LATENCY_MS = 16


def enter_mpsse(link: Link) -> None:
    """Leave the port with every pin an input and both FIFOs empty, even if it was in mid-command."""
    ftdi = Ftdi()  # Never closed: it owns nothing, and closing would bring back the UART and its driver.
    ftdi.open_from_device(Device(None, _LinkBackend(link)), link.interface + 1)
    ftdi.set_bitmode(0, Ftdi.BitMode.MPSSE)
    ftdi.set_latency_timer(_LATENCY_MS)
    ftdi.set_event_char(0, False)
    ftdi.set_error_char(0, False)
    ftdi.purge_buffers()


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name: str) -> int:
        return 0  # pyusb copies every field, and pyftdi reads only those that we give.


class _LinkBackend(IBackend):  # type: ignore[misc]
    def __init__(self, link: Link) -> None:
        self._link = link

    def get_device_descriptor(self, device: None) -> _Descriptor:
        return _Descriptor(bNumConfigurations=1, port_numbers=None)

    def get_configuration_descriptor(self, device: None, configuration: int) -> _Descriptor:
        return _Descriptor(bConfigurationValue=1, bNumInterfaces=self._link.interface + 1)

    def get_interface_descriptor(self, device: None, interface: int, *_: int) -> _Descriptor:
        return _Descriptor(bInterfaceNumber=interface, bNumEndpoints=2)

    def get_endpoint_descriptor(self, device: None, endpoint: int, *_: int) -> _Descriptor:
        address = (self._link.in_endpoint, self._link.out_endpoint)[endpoint]
        return _Descriptor(bEndpointAddress=address, wMaxPacketSize=self._link.packet_size)

    def open_device(self, device: None) -> Link:
        return self._link

    def close_device(self, link: Link) -> None:
        """The link outlives this backend."""

    def set_configuration(self, link: Link, value: int) -> None:
        """The system has set it, and setting it again would reset the chip's other ports."""

    def ctrl_transfer(self, link: Link, kind: int, request: int, value: int, index: int, *_: object) -> int:
        link.control(request, value, index)
        return 0
