"""Names that every format accepts, whatever the user called things."""

import re
import unicodedata

# With an owner, a name and an index, this stays under the 100 characters that LP readers take.
_LONGEST = 40
# GBOML's keywords, and the names of its horizon and indices.
_RESERVED = re.compile(
    "action|and|auxiliary|binary|continuous|external|for|from|global|import|in|integer|internal|max|min|mod|not|or"
    "|sizing|state|sum|where|with|T|t|i"
)
# An LP reader takes each of these for the start of a number.
_LIKE_A_NUMBER = re.compile(r"\d|e\d|inf|nan", re.IGNORECASE)


class Names:
    """One namespace. Some readers ignore case, so no two names differ only by it."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, text: str) -> str:
        letters = "".join(one for one in unicodedata.normalize("NFKD", text) if not unicodedata.combining(one))
        stem = "_".join(re.findall("[A-Za-z0-9]+", letters))[:_LONGEST] or "unnamed"
        if _RESERVED.fullmatch(stem) or _LIKE_A_NUMBER.match(stem):
            stem = f"_{stem}"
        name, number = stem, 1
        while name.lower() in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name.lower())
        return name
