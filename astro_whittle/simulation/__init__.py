"""Random spectra and light curves."""
