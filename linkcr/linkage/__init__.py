"""The linkers and their posterior. The public names are exported from `linkcr`."""
