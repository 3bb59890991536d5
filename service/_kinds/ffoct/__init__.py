"""The kind `ffoct`: full-field OCT and white-light interferometry."""
