"""Why a run decided what it did, whether it would again, and what a period cost."""
