"""What a kind from another package gets without asking: a plot, a view and a headline of its columns."""
