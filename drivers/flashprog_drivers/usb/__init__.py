"""What the USB drivers share. Only `devices` and `link` touch libusb, and they are imported late."""
