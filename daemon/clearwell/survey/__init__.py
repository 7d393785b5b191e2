"""A first look at a network: what will matter when it is run, and where its devices could go."""
