"""Words as users type them."""


def as_word(text: object) -> str:
    return (text.decode("latin-1") if isinstance(text, bytes) else str(text)).strip().lower()


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
