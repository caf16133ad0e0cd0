"""flashrom's command lines. Nothing here is imported until a line needs it."""
