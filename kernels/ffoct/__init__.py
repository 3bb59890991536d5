"""Full-field OCT: the height of the fringes in every pixel of a stack of frames."""
