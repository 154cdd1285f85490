"""Read, check and reshape what users bring."""
