"""An operator's bad month, for `chaos`: what goes wrong when, and what they do about cfo's messages."""

import datetime
from collections.abc import Callable
from pathlib import Path

import polars as pl

import cfo
from benchmarks.hourly import ZONES
from tests.mailers import fakes
from tests.mailers.server import Request

SETTINGS = 'suppress_file = "../suppressed.txt"\n'  # of [live]
_SIGNUPS = "consumer_id,timestamp,event,zone,accepts_marketing\n"


class Mishaps:
    """Call `before` and `after` around each hour's run. A shorter month has them closer together."""

    def __init__(
        self, folder: Path, hours: int, work: str, remove_work: Callable[[], object]
    ) -> None:
        self.folder, self.logs = folder, folder / "logs"
        self.work, self._remove_work = work, remove_work
        self.barred: dict[str, datetime.datetime] = {}  # with when
        self.events, self.lost_outboxes = list[pl.DataFrame](), list[pl.DataFrame]()
        self.had_welcome, self._lost_decisions = list[str](), list[pl.DataFrame]()
        self.refused, self.is_limited, self._rest = set[str](), False, ""
        days = hours // 24
        month = {  # by day of thirty, and hour
            (0, 0): self._old_drip_has_mailed,
            (2, 9): self._five_opt_out,
            (2, 12): self._their_file_is_overwritten_and_rebuilt,
            (4, 6): self._cut_the_suppression_list,
            (4, 9): self._restore_the_suppression_list,
            (7, 10): self._back_up,
            (10, 11): self._restore_the_backup,
            **{(13, hour): self._import_a_piece for hour in range(6, 11)},
            (16, 8): self._strangers_opt_out,
            (19, 0): self._refuse_six,
            (19, 23): self.refused.clear,
            (22, 15): self._lose_the_workspace,
            (25, 16): self._limit,
            (28, 0): self._decide_by_hand,
        }
        self._planned = [(day * days // 30 * 24 + hour, act) for (day, hour), act in month.items()]

    def before(self, hour: int, now: datetime.datetime, people: list[str]) -> None:
        """`people` are the crowd's sign-ups so far."""
        self.now, self.people, self.is_limited = now, people, False
        self._finish_the_row()
        if hour % 7 == 3:
            self._begin_a_row(hour)
        for at, act in self._planned:
            if at == hour:
                act()

    def after(self, said: str) -> dict[str, bool] | None:
        """The options of one more run, if what the last one said calls for it."""
        if "on a send list" in said:
            cfo.forget(self.now.date(), workspace=self.work)
            return {}
        options = {"dismiss": "--dismiss" in said, "force": "does not know them" in said}
        return options if any(options.values()) else None

    def groups(self) -> pl.DataFrame:
        decisions = [*self._lost_decisions, cfo.table("decisions", workspace=self.work)]
        return pl.concat(decisions).select("consumer_id", "group").unique()

    def fault(self, request: Request) -> fakes.Fault | None:
        if self.is_limited:
            return fakes.Fault(429, wait=3000)
        is_refused = any(f'"{who}"'.encode() in request.body for who in self.refused)
        return fakes.ERROR_BEFORE if is_refused else None

    def _log(self, name: str, people: list[str], event: str, hours_ago: float, **more: str) -> None:
        at = self.now - datetime.timedelta(hours=hours_ago)
        rows = pl.DataFrame({"consumer_id": people}).with_columns(
            timestamp=at, event=pl.lit(event), **{key: pl.lit(text) for key, text in more.items()}
        )
        rows.write_csv(self.logs / f"{name}.csv")
        self.events.append(rows)

    def _old_drip_has_mailed(self) -> None:
        self.had_welcome = [f"early{n}" for n in range(40)]
        self._log("early", self.had_welcome, "signup", 0.4, zone=ZONES[2])
        self._log("early-sends", self.had_welcome, "sent", 0.3, email_type="a")
        self.barred = {f"p{n}": self.now for n in range(3, 4000, 10)}
        self._restore_the_suppression_list()

    def _five_opt_out(self) -> None:
        self._log("left", self.people[-30:-25], "unsubscribe", 0.1)

    def _their_file_is_overwritten_and_rebuilt(self) -> None:
        self._log("left", self.people[-20:-19], "unsubscribe", 0.1)
        cfo.ingest(self.logs, rebuild=True, workspace=self.work)

    def _cut_the_suppression_list(self) -> None:
        (self.folder / "suppressed.txt").write_text("p3\np13\np23\n")

    def _restore_the_suppression_list(self) -> None:
        listed = (who for who in self.barred if who.startswith("p"))
        (self.folder / "suppressed.txt").write_text("".join(f"{who}\n" for who in listed))

    def _begin_a_row(self, hour: int) -> None:
        """Of someone who says no. It is cut before that word, or inside their id."""
        row = f"no{hour}x,{self.now - datetime.timedelta(minutes=1)},signup,{ZONES[0]},false\n"
        cut = len(row) - len("false\n") if hour % 2 else len(f"no{hour}")
        first = row.replace(f"no{hour}x", f"no{hour}y")
        (self.logs / f"form{hour}.csv").write_text(_SIGNUPS + first + row[:cut])
        self.barred |= {f"no{hour}{end}": self.now for end in ("", "x", "y")}
        self._rest, self._file = row[cut:], self.logs / f"form{hour}.csv"

    def _finish_the_row(self) -> None:
        if self._rest:
            self._file.write_text(self._file.read_text() + self._rest)
        self._rest = ""

    def _back_up(self) -> None:
        cfo.copy(self.folder / "backup", workspace=self.work)

    def _lose_the_workspace(self) -> None:
        self.lost_outboxes.append(cfo.table("outbox", workspace=self.work))
        self._lost_decisions.append(cfo.table("decisions", workspace=self.work))
        self._remove_work()

    def _restore_the_backup(self) -> None:
        self._lose_the_workspace()
        cfo.copy(self.work, workspace=self.folder / "backup")

    def _import_a_piece(self) -> None:
        piece = f"import{self.now.hour}"
        self._log(piece, [f"{piece}-{n}" for n in range(600)], "signup", 0.2, zone=ZONES[2])

    def _strangers_opt_out(self) -> None:
        self._log("strangers", [f"reader{n}" for n in range(30)], "unsubscribe", 0.1)

    def _refuse_six(self) -> None:
        self.refused.update(sorted(self.people[-60:])[:6])

    def _limit(self) -> None:
        self.is_limited = True

    def _decide_by_hand(self) -> None:
        cfo.decide(self.now.date(), algo="drip", dismiss=True, workspace=self.work)
