"""Whatever a user passes in, turned into validated spectra."""
