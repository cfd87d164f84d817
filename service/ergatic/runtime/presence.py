"""Which of the servers that share a folder are alive. Each holds a lock, which even a kill releases."""

import fcntl
import uuid
from pathlib import Path


class Presence:
    def __init__(self, folder: Path) -> None:
        self.name = uuid.uuid4().hex
        self._folder = folder
        folder.mkdir(exist_ok=True)
        # Locked before it gets its name, so that no other server takes it for a dead one's.
        unnamed = folder / f"{self.name}.new"
        self._file = unnamed.open("w")
        fcntl.flock(self._file, fcntl.LOCK_EX)
        self._path = unnamed.rename(unnamed.with_suffix(".lock"))

    def alive(self) -> list[str]:
        """Their names. What the dead left behind is removed."""
        others = [path for path in self._folder.glob("*.lock") if path != self._path]
        return [self.name, *(path.stem for path in others if _is_held(path))]

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        self._file.close()


def _is_held(path: Path) -> bool:
    try:
        with path.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            path.unlink()
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False
