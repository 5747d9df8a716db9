"""One training loop for every network. A task supplies its inputs, its loss and its scores."""
