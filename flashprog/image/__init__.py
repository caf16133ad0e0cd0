"""What goes on a chip: file formats, regions and layouts."""
