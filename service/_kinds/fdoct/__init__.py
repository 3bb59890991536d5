"""The `fdoct` kind: spectra in, A-scans out."""
