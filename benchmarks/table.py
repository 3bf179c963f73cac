"""A Markdown table that is printed as it grows."""

from pathlib import Path


class Table:
    def __init__(self, header: list[str]) -> None:
        self.lines: list[str] = []
        self.add(header)
        self.add(["---"] + ["--:"] * (len(header) - 1))

    def add(self, cells: list[str]) -> None:
        self.lines.append("| " + " | ".join(cells) + " |")
        print(self.lines[-1], flush=True)

    def save(self, file: Path, caption: str = "") -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("\n".join([*self.lines, "", caption]).rstrip() + "\n")
