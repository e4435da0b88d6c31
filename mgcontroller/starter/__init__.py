"""Ready-made configurations, and made-up data for them."""
