"""What a tank and a spinning reserve rest on. They belong to a site as a whole, and have no power of their own."""
