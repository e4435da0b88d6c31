"""From a problem to a checked plan. Nothing here touches a database or a network."""
