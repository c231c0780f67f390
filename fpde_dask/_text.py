"""Bytes as text, for every file that people write or export."""

# A few rows of numbers are no language, so the library alone takes µ for Chinese, and a minus sign
# for three letters. These say how much more garbled the likelier encodings may look. Under another
# code page, Latin-1 garbles only titles and comments.
_RARITY = {"utf_8": 0.0, "cp1252": 1.5, "latin_1": 1.6}
_RARITY |= {f"utf_{bits}{order}": 2.5 for bits in (16, 32) for order in ("", "_le", "_be")}


def decoded(data: bytes) -> str:
    from charset_normalizer import from_bytes

    # Formulas and tables look like noise to it, so no reading is too garbled to count.
    found = from_bytes(data, cp_isolation=[*_RARITY], threshold=10, preemptive_behaviour=False)
    return str(min(found, key=lambda each: each.chaos + _RARITY[each.encoding], default=""))
