"""Long work in a thread of its own, which the page can watch and cancel."""

import logging
import secrets
import threading
from collections.abc import Callable, Mapping
from typing import Any

from hybrid_umss.errors import NO_MEMORY, UmssError, is_out_of_memory
from hybrid_umss.progress import Overall, Progress

Work = Callable[[Progress], Any]


class Cancelled(Exception):
    """The progress callback raises this to end the work."""


class Job:
    """Work that starts at once. The page is told its `state`, whose `outcome` is what `work` returned.

    Its `done` is the share of the whole, where `stages` are those to expect, with their weights.
    """

    def __init__(self, stage: str, work: Work, stages: Mapping[str, float], cancellable: bool = True) -> None:
        self.state: dict[str, Any] = {"id": secrets.token_hex(4), "running": True, "stage": stage, "done": 0}
        self.state["cancellable"] = cancellable
        self._cancelled, self._overall = False, Overall(stages)
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        """Make the work end when it next reports progress, unless it reports that it is done."""
        self._cancelled = True

    def wait(self) -> None:
        self._thread.join()

    def _progress(self, stage: str, done: float) -> None:
        if self._cancelled and done < 1:
            raise Cancelled
        self.state = self.state | {"stage": stage, "done": self._overall(stage, done)}

    def _run(self, work: Work) -> None:
        try:
            end = {"outcome": work(self._progress)}
        except Cancelled:
            end = {"cancelled": True}
        except UmssError as error:
            end = {"error": str(error)}
        except Exception as error:
            end = {"error": f"{self.state['stage']} failed with {error!r}; the studio's terminal says more"}
            if is_out_of_memory(error):
                end = {"error": NO_MEMORY}
            else:
                logging.getLogger(__name__).exception("%s failed", self.state["stage"])
        self.state = self.state | end | {"running": False}
