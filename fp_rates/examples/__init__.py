"""The bundled networks. Each file's first line says what it is."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_path(name: str) -> Path:
    return _FOLDER / f"{name}.toml"


def example_description(name: str) -> str:
    return example_path(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
