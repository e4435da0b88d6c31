"""What real batteries add to plain storage. Each module has one limit: its arithmetic and its equations."""
