"""Array-valued linear algebra in which assets state their equations, free of any solver."""
