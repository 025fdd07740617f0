"""Histories with gaps: merging holidays, and filling in missing returns."""
