"""What an asset can do, in values that name no kind: priced blocks of power, storage, or a transfer between sites.

An offer has one value a step, and one state. It answers for each step as if that began from this state, so only the
first answer holds for a horizon. `along` gives each step its own state instead.
"""
