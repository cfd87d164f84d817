"""Arrays in, arrays out: elimination, iteration, exponentials and integration."""
