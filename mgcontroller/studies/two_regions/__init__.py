"""One day of two linked regions from an uploaded file, under the rules and under the optimiser."""
