"""Fourier-domain OCT: spectra to A-scans."""
