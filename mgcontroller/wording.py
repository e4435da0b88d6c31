"""Numbers inside sentences."""


def significant(value: float) -> str:
    """Write four significant digits without an exponent, whether the value is a price or a gigawatt."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{float(f'{value:.4g}') + 0.0:.6f}".rstrip("0").rstrip(".")
