"""The bridges that come with flashprog, each found through the `flashprog.drivers` entry points."""
