"""The rules of each family of parts, under the name that the catalogue uses."""

from flashprog.chip.families import others, winbond_like

FAMILIES = winbond_like.FAMILIES | others.FAMILIES
