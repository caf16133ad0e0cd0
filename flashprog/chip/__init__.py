"""What a chip is: the catalogue, SFDP, identification, registers and protection maps."""
