"""The bundled scenarios, a folder each. They are examples, and not management advice."""

__all__: list[str] = []
